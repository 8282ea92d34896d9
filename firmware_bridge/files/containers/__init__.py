"""What a file is packed as (text, a workbook, a Neware binary), unpacked to tables of text."""
