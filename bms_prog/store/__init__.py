"""The SQLite store: its layout, migrations, reading, export and backup."""
