# A broker on 127.0.0.1:9092, for a daemon that runs on this machine.
services:
  kafka:
    image: apache/kafka:4.1.0
    ports: ["127.0.0.1:9092:9092"]
