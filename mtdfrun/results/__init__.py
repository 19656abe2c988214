"""What a run found, and the forms that both doors give it in: JSON, CSV and a page."""
