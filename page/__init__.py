"""What the HTML report and the controller's live page share: the map, the side panel and their data."""
