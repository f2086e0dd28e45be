"""From quotes to the moves of risk factors, with calendars, positions and other events."""
