"""What the commands write for people: tables, pages and charts."""
