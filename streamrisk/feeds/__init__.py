"""Where prices come from: messages, Kafka and files."""
