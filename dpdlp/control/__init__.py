"""What steers a solve: its options, the site's settings, and the requests to stop."""
