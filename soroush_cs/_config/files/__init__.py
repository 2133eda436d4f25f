"""Files, pipes, archives and workbooks become text, and text becomes values that know their line numbers."""
