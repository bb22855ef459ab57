"""Tables and plots of error files and of a site's campaign, as one HTML page and as files."""
