"""From formulations, extensions and edits to a Pyomo model, and from that back to the analyst's own values."""
