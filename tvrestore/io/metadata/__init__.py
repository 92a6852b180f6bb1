"""What several formats hold beside their pixels."""
