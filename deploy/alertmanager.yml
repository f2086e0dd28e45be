# Critical alerts page, warnings go to the desk, and information is only shown.
# Nothing is sent anywhere until the receivers below are given an address.
route:
  receiver: desk
  group_by: [alertname]
  group_wait: 30s
  group_interval: 5m
  repeat_interval: 24h
  routes:
    # These can last for months, so each portfolio's is an incident of its own.
    - matchers: ['alertname=~"RedZone|TooManyExceptions|(Var|Es|Stress)LimitExceeded"']
      receiver: pager
      group_by: [alertname, portfolio]
    - matchers: ['severity="critical"']
      receiver: pager
    - matchers: ['severity="info"']
      receiver: nobody

# One cause, one page.
inhibit_rules:
  - source_matchers: ['alertname=~"MonitorDown|StoreUnreachable|BrokerUnreachable"']
    target_matchers: ['alertname=~"ForecastStale|ConsumerLagging"']
  - source_matchers: ['alertname="PortfolioFailing"']
    target_matchers: ['alertname="ForecastStale"']
    equal: [portfolio]
  - source_matchers: ['alertname=~"PortfolioFailing|ForecastStale"']
    target_matchers: ['alertname="LimitUnchecked"', 'measure=~"var|es"']
    equal: [portfolio]

receivers:
  - name: pager
    # webhook_configs:
    #   - url: https://pager.example/hook
  - name: desk
  - name: nobody
