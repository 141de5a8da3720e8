"""What a fusion center shows of its work: history, page, API, metrics and webhook."""
