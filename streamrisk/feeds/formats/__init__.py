"""What other producers put on a topic, translated into streamrisk's own messages.

`reader.MessageReader` is the way in. `wire` turns bytes into fields, `debezium` says whether
they add or delete a row, and `field_names` finds the row's symbol, date and price.
`rows` hands the result to `feeds.messages`.
"""
