"""Results as people read them: tables, then findings, sentences and figures, then a page."""
