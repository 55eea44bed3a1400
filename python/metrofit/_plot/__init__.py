"""Pictures and the HTML report. They draw what they are handed, and import no kind of result."""
