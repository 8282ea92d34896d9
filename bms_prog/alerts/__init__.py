"""Alerts by mail, chat or webhook. They follow the stored events on their own threads, so no measurement waits."""
