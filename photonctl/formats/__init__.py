"""Text, tables and YAML as people save them, and the messages for their mistakes."""
