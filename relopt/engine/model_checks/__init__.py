"""The checks of an analyst's model: its constraints at an answer, and the linear limits that it adds."""
