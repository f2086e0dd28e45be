# promtool test rules tests/deploy/rules_test.yml
rule_files: [../../deploy/prometheus/rules.yml]
evaluation_interval: 1m

tests:
  - name: NewException fires once for two replicas, though the latest day is no exception
    interval: 1m
    input_series:
      - { series: 'streamrisk_exception_news_timestamp_seconds{portfolio="a",news="confirmed",date="2018-02-05",loss="70,000",var="25,000",cause="SPX",instance="1"}', values: _ _ 100x9 }
      - { series: 'streamrisk_exception_news_timestamp_seconds{portfolio="a",news="confirmed",date="2018-02-05",loss="70,000",var="25,000",cause="SPX",instance="2"}', values: _ _ 100x9 }
      - { series: 'streamrisk_exception{portfolio="a",model="default",level="0.99"}', values: 0x11 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="NewException", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: NewException fires through a restart
    interval: 1m
    input_series:
      - { series: 'streamrisk_exception_news_timestamp_seconds{portfolio="a",news="confirmed",date="2018-02-05",loss="70,000",var="25,000",cause="SPX"}', values: 0 0 0 stale }
    promql_expr_test:
      - expr: count(ALERTS{alertname="NewException", alertstate="firing"}) or vector(0)
        eval_time: 7m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: NewException fires not for history that is replayed
    interval: 1m
    input_series:
      - { series: 'streamrisk_window_exceptions{portfolio="a",model="default",level="0.99",window="all"}', values: 0+20x9 }
      - { series: 'streamrisk_exception{portfolio="a",model="default",level="0.99"}', values: 1x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="NewException", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: NewException fires not hours later
    interval: 1m
    input_series:
      - { series: 'streamrisk_exception_news_timestamp_seconds{portfolio="a",news="confirmed",date="2018-02-05",loss="70,000",var="25,000",cause="SPX"}', values: 0x130 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="NewException", alertstate="firing"}) or vector(0)
        eval_time: 125m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: YellowZone fires once for two replicas
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x9 }
      - { series: 'streamrisk_alerting{portfolio="a",model="default",level="0.99"}', values: 1x9 }
      - { series: 'streamrisk_alerting{portfolio="a",model="historical",level="0.99"}', values: 0x9 }
      - { series: 'streamrisk_zone{portfolio="a",model="default",level="0.99",window="250",instance="1"}', values: 1x9 }
      - { series: 'streamrisk_zone{portfolio="a",model="default",level="0.99",window="250",instance="2"}', values: 1x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="YellowZone", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: YellowZone fires not short of the threshold, nor for another model
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x9 }
      - { series: 'streamrisk_alerting{portfolio="a",model="default",level="0.99"}', values: 1x9 }
      - { series: 'streamrisk_alerting{portfolio="a",model="historical",level="0.99"}', values: 0x9 }
      - { series: 'streamrisk_zone{portfolio="a",model="default",level="0.99",window="250"}', values: 2x9 }
      - { series: 'streamrisk_zone{portfolio="a",model="historical",level="0.99",window="250"}', values: 1x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="YellowZone", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: RedZone fires once for two replicas
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x9 }
      - { series: 'streamrisk_alerting{portfolio="a",model="default",level="0.99"}', values: 1x9 }
      - { series: 'streamrisk_alerting{portfolio="a",model="historical",level="0.99"}', values: 0x9 }
      - { series: 'streamrisk_zone{portfolio="a",model="default",level="0.99",window="250",instance="1"}', values: 2x9 }
      - { series: 'streamrisk_zone{portfolio="a",model="default",level="0.99",window="250",instance="2"}', values: 2x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="RedZone", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: RedZone fires not short of the threshold, nor for another model
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x9 }
      - { series: 'streamrisk_alerting{portfolio="a",model="default",level="0.99"}', values: 1x9 }
      - { series: 'streamrisk_alerting{portfolio="a",model="historical",level="0.99"}', values: 0x9 }
      - { series: 'streamrisk_zone{portfolio="a",model="default",level="0.99",window="250"}', values: 1x9 }
      - { series: 'streamrisk_zone{portfolio="a",model="historical",level="0.99",window="250"}', values: 2x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="RedZone", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: RedZone fires not during the first replay
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 0x9 }
      - { series: 'streamrisk_alerting{portfolio="a",model="default",level="0.99"}', values: 1x9 }
      - { series: 'streamrisk_alerting{portfolio="a",model="historical",level="0.99"}', values: 0x9 }
      - { series: 'streamrisk_zone{portfolio="a",model="default",level="0.99",window="250"}', values: 2x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="RedZone", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: RedZone fires through a restart
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x9 }
      - { series: 'streamrisk_alerting{portfolio="a",model="default",level="0.99"}', values: 1x9 }
      - { series: 'streamrisk_alerting{portfolio="a",model="historical",level="0.99"}', values: 0x9 }
      - { series: 'streamrisk_zone{portfolio="a",model="default",level="0.99",window="250"}', values: 2 2 2 stale }
    promql_expr_test:
      - expr: count(ALERTS{alertname="RedZone", alertstate="firing"}) or vector(0)
        eval_time: 7m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: TooManyExceptions fires once for two replicas
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x9 }
      - { series: 'streamrisk_alerting{portfolio="a",model="default",level="0.99"}', values: 1x9 }
      - { series: 'streamrisk_alerting{portfolio="a",model="historical",level="0.99"}', values: 0x9 }
      - { series: 'streamrisk_test_statistic{portfolio="a",model="default",level="0.99",window="all",test="e_process",instance="1"}', values: 20x9 }
      - { series: 'streamrisk_test_statistic{portfolio="a",model="default",level="0.99",window="all",test="e_process",instance="2"}', values: 20x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="TooManyExceptions", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: TooManyExceptions fires not short of the threshold, nor for another model
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x9 }
      - { series: 'streamrisk_alerting{portfolio="a",model="default",level="0.99"}', values: 1x9 }
      - { series: 'streamrisk_alerting{portfolio="a",model="historical",level="0.99"}', values: 0x9 }
      - { series: 'streamrisk_test_statistic{portfolio="a",model="default",level="0.99",window="all",test="e_process"}', values: 19x9 }
      - { series: 'streamrisk_test_statistic{portfolio="a",model="historical",level="0.99",window="all",test="e_process"}', values: 20x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="TooManyExceptions", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: ExceptionsClustering fires once for two replicas
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x9 }
      - { series: 'streamrisk_alerting{portfolio="a",model="default",level="0.99"}', values: 1x9 }
      - { series: 'streamrisk_alerting{portfolio="a",model="historical",level="0.99"}', values: 0x9 }
      - { series: 'streamrisk_test_exact_p_value{portfolio="a",model="default",level="0.99",window="250",test="independence",instance="1"}', values: 0.01x9 }
      - { series: 'streamrisk_test_exact_p_value{portfolio="a",model="default",level="0.99",window="250",test="independence",instance="2"}', values: 0.01x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="ExceptionsClustering", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: ExceptionsClustering fires not short of the threshold, nor for another model
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x9 }
      - { series: 'streamrisk_alerting{portfolio="a",model="default",level="0.99"}', values: 1x9 }
      - { series: 'streamrisk_alerting{portfolio="a",model="historical",level="0.99"}', values: 0x9 }
      - { series: 'streamrisk_test_exact_p_value{portfolio="a",model="default",level="0.99",window="250",test="independence"}', values: 0.02x9 }
      - { series: 'streamrisk_test_exact_p_value{portfolio="a",model="historical",level="0.99",window="250",test="independence"}', values: 0.01x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="ExceptionsClustering", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: VarTooConservative fires once for two replicas
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x9 }
      - { series: 'streamrisk_alerting{portfolio="a",model="default",level="0.99"}', values: 1x9 }
      - { series: 'streamrisk_alerting{portfolio="a",model="historical",level="0.99"}', values: 0x9 }
      - { series: 'streamrisk_coverage{portfolio="a",model="default",level="0.99",window="all",instance="1"}', values: -1x9 }
      - { series: 'streamrisk_coverage{portfolio="a",model="default",level="0.99",window="all",instance="2"}', values: -1x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="VarTooConservative", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: VarTooConservative fires not short of the threshold, nor for another model
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x9 }
      - { series: 'streamrisk_alerting{portfolio="a",model="default",level="0.99"}', values: 1x9 }
      - { series: 'streamrisk_alerting{portfolio="a",model="historical",level="0.99"}', values: 0x9 }
      - { series: 'streamrisk_coverage{portfolio="a",model="default",level="0.99",window="all"}', values: 1x9 }
      - { series: 'streamrisk_coverage{portfolio="a",model="historical",level="0.99",window="all"}', values: -1x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="VarTooConservative", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: EsUnderstated fires once for two replicas
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x9 }
      - { series: 'streamrisk_alerting{portfolio="a",model="default",level="0.99"}', values: 1x9 }
      - { series: 'streamrisk_alerting{portfolio="a",model="historical",level="0.99"}', values: 0x9 }
      - { series: 'streamrisk_test_statistic{portfolio="a",model="default",level="0.99",window="all",test="e_process_es",instance="1"}', values: 20x9 }
      - { series: 'streamrisk_test_statistic{portfolio="a",model="default",level="0.99",window="all",test="e_process_es",instance="2"}', values: 20x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="EsUnderstated", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: EsUnderstated fires not short of the threshold, nor for another model
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x9 }
      - { series: 'streamrisk_alerting{portfolio="a",model="default",level="0.99"}', values: 1x9 }
      - { series: 'streamrisk_alerting{portfolio="a",model="historical",level="0.99"}', values: 0x9 }
      - { series: 'streamrisk_test_statistic{portfolio="a",model="default",level="0.99",window="all",test="e_process_es"}', values: 19x9 }
      - { series: 'streamrisk_test_statistic{portfolio="a",model="historical",level="0.99",window="all",test="e_process_es"}', values: 20x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="EsUnderstated", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: VarLimitExceeded fires once for two replicas
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x9 }
      - { series: 'streamrisk_alerting{portfolio="a",model="default",level="0.99"}', values: 1x9 }
      - { series: 'streamrisk_alerting{portfolio="a",model="historical",level="0.99"}', values: 0x9 }
      - { series: 'streamrisk_var{portfolio="a",model="default",level="0.99",instance="1"}', values: 101x9 }
      - { series: 'streamrisk_var{portfolio="a",model="default",level="0.99",instance="2"}', values: 101x9 }
      - { series: 'streamrisk_var_limit{portfolio="a"}', values: 100x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="VarLimitExceeded", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: VarLimitExceeded fires not short of the threshold, nor for another model
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x9 }
      - { series: 'streamrisk_alerting{portfolio="a",model="default",level="0.99"}', values: 1x9 }
      - { series: 'streamrisk_alerting{portfolio="a",model="historical",level="0.99"}', values: 0x9 }
      - { series: 'streamrisk_var{portfolio="a",model="default",level="0.99"}', values: 100x9 }
      - { series: 'streamrisk_var{portfolio="a",model="historical",level="0.99"}', values: 101x9 }
      - { series: 'streamrisk_var_limit{portfolio="a"}', values: 100x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="VarLimitExceeded", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: EsLimitExceeded fires once for two replicas
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x9 }
      - { series: 'streamrisk_limit_use{portfolio="a",measure="es",instance="1"}', values: 1.01x9 }
      - { series: 'streamrisk_limit_use{portfolio="a",measure="es",instance="2"}', values: 1.01x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="EsLimitExceeded", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: EsLimitExceeded fires not at the limit, for another measure, or during the first replay
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x9 }
      - { series: 'streamrisk_limit_use{portfolio="a",measure="es"}', values: 1x9 }
      - { series: 'streamrisk_limit_use{portfolio="a",measure="var"}', values: 2x9 }
      - { series: 'streamrisk_limit_use{portfolio="b",measure="es"}', values: 2x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="EsLimitExceeded", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: StressLimitExceeded fires for a scenario with a limit of its own, and once for the others
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x9 }
      - { series: 'streamrisk_limit_use{portfolio="a",measure="stress",instance="1"}', values: 1.5x9 }
      - { series: 'streamrisk_limit_use{portfolio="a",measure="stress",instance="2"}', values: 1.5x9 }
      - { series: 'streamrisk_limit_use{portfolio="a",measure="stress",scenario="crash"}', values: 1.2x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="StressLimitExceeded", alertstate="firing"}) == bool 2
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: StressLimitExceeded says which scenario it is about
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x9 }
      - { series: 'streamrisk_limit_use{portfolio="a",measure="stress"}', values: 0.5x9 }
      - { series: 'streamrisk_limit_use{portfolio="a",measure="stress",scenario="crash"}', values: 1.2x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="StressLimitExceeded", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 1 }]
    alert_rule_test:
      - alertname: StressLimitExceeded
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: critical, portfolio: a, scenario: crash }
            exp_annotations:
              summary: The loss of a in crash is 120% of its limit.
              description: ""
              portfolio_url: http://127.0.0.1:9464/#portfolio=a
              runbook_url: http://127.0.0.1:9464/runbook#stresslimitexceeded
              runbook: http://127.0.0.1:9464/runbook#stresslimitexceeded

  - name: StressLimitExceeded fires not at the limit, nor for another measure
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x9 }
      - { series: 'streamrisk_limit_use{portfolio="a",measure="stress"}', values: 1x9 }
      - { series: 'streamrisk_limit_use{portfolio="a",measure="es"}', values: 2x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="StressLimitExceeded", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: LimitNear fires once for two replicas
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x9 }
      - { series: 'streamrisk_limit_warning{portfolio="a"}', values: 0.8x9 }
      - { series: 'streamrisk_limit_use{portfolio="a",measure="es",instance="1"}', values: 0.9x9 }
      - { series: 'streamrisk_limit_use{portfolio="a",measure="es",instance="2"}', values: 0.9x9 }
      - { series: 'streamrisk_limit_use{portfolio="a",measure="var"}', values: 0.5x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="LimitNear", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 1 }]
    alert_rule_test:
      - alertname: LimitNear
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: warning, portfolio: a, measure: es }
            exp_annotations:
              summary: a has used 90% of its es limit.
              portfolio_url: http://127.0.0.1:9464/#portfolio=a
              runbook_url: http://127.0.0.1:9464/runbook#limitnear
              runbook: http://127.0.0.1:9464/runbook#limitnear

  - name: LimitNear fires not at the warning level, nor once the limit is exceeded
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x9 }
      - { series: 'streamrisk_limit_warning{portfolio="a"}', values: 0.8x9 }
      - { series: 'streamrisk_limit_use{portfolio="a",measure="var"}', values: 0.8x9 }
      - { series: 'streamrisk_limit_use{portfolio="a",measure="es"}', values: 1.1x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="LimitNear", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: LimitUnchecked fires after half an hour, even for a portfolio that never had a forecast
    interval: 1m
    input_series:
      - { series: 'streamrisk_limit_unchecked{portfolio="a",measure="stress",instance="1"}', values: 1x40 }
      - { series: 'streamrisk_limit_unchecked{portfolio="a",measure="stress",instance="2"}', values: 1x40 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="LimitUnchecked", alertstate="firing"}) or vector(0)
        eval_time: 31m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: LimitUnchecked fires not while a reload is being worked through
    interval: 1m
    input_series:
      - { series: 'streamrisk_limit_unchecked{portfolio="a",measure="stress"}', values: 1x40 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="LimitUnchecked", alertstate="firing"}) or vector(0)
        eval_time: 20m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: StressIncomplete fires for a failure
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x20 }
      - { series: 'streamrisk_stress_failing{portfolio="a"}', values: 1x20 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="StressIncomplete", alertstate="firing"}) or vector(0)
        eval_time: 16m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: StressIncomplete fires for a factor that was left out
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x20 }
      - { series: 'streamrisk_stress_failing{portfolio="a"}', values: 0x20 }
      - { series: 'streamrisk_stress_left_out{portfolio="a"}', values: 2x20 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="StressIncomplete", alertstate="firing"}) or vector(0)
        eval_time: 16m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: StressIncomplete fires not when all is there
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x20 }
      - { series: 'streamrisk_stress_failing{portfolio="a"}', values: 0x20 }
      - { series: 'streamrisk_stress_left_out{portfolio="a"}', values: 0x20 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="StressIncomplete", alertstate="firing"}) or vector(0)
        eval_time: 16m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: CalibrationDrifting fires once for two replicas
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x9 }
      - { series: 'streamrisk_alerting{portfolio="a",model="default",level="0.99"}', values: 1x9 }
      - { series: 'streamrisk_alerting{portfolio="a",model="historical",level="0.99"}', values: 0x9 }
      - { series: 'streamrisk_calibration_factor{portfolio="a",model="default",level="0.99",instance="1"}', values: 0.6x9 }
      - { series: 'streamrisk_calibration_factor{portfolio="a",model="default",level="0.99",instance="2"}', values: 0.6x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="CalibrationDrifting", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: CalibrationDrifting fires not short of the threshold, nor for another model
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x9 }
      - { series: 'streamrisk_alerting{portfolio="a",model="default",level="0.99"}', values: 1x9 }
      - { series: 'streamrisk_alerting{portfolio="a",model="historical",level="0.99"}', values: 0x9 }
      - { series: 'streamrisk_calibration_factor{portfolio="a",model="default",level="0.99"}', values: 1.4x9 }
      - { series: 'streamrisk_calibration_factor{portfolio="a",model="historical",level="0.99"}', values: 0.6x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="CalibrationDrifting", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: ForecastStale fires once for two replicas
    interval: 1m
    input_series:
      - { series: 'streamrisk_forecast_stale{portfolio="a",instance="1"}', values: 1x40 }
      - { series: 'streamrisk_forecast_stale{portfolio="a",instance="2"}', values: 1x40 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="ForecastStale", alertstate="firing"}) or vector(0)
        eval_time: 35m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: ForecastStale fires not for a close that is a few minutes late
    interval: 1m
    input_series:
      - { series: 'streamrisk_forecast_stale{portfolio="a"}', values: 1x10 0x30 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="ForecastStale", alertstate="firing"}) or vector(0)
        eval_time: 35m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: ForecastStale fires not over a weekend, when an old forecast is not stale
    interval: 1m
    input_series:
      - { series: 'streamrisk_forecast_stale{portfolio="a"}', values: 0x40 }
      - { series: 'streamrisk_forecast_as_of_timestamp_seconds{portfolio="a"}', values: -259200x40 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="ForecastStale", alertstate="firing"}) or vector(0)
        eval_time: 35m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: PricesMissing fires once for two replicas
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x40 }
      - { series: 'streamrisk_flags{portfolio="a",kind="carried_price",instance="1"}', values: 1x40 }
      - { series: 'streamrisk_flags{portfolio="a",kind="carried_price",instance="2"}', values: 1x40 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="PricesMissing", alertstate="firing"}) or vector(0)
        eval_time: 20m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: PricesMissing fires not for a price that comes soon after
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x40 }
      - { series: 'streamrisk_flags{portfolio="a",kind="repaired_matrix"}', values: 1x40 }
      - { series: 'streamrisk_flags{portfolio="a",kind="carried_price"}', values: 1x5 0x30 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="PricesMissing", alertstate="firing"}) or vector(0)
        eval_time: 20m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: PriceSuspect fires for a suspected split
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x9 }
      - { series: 'streamrisk_flags{portfolio="a",kind="suspected_split"}', values: 1x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="PriceSuspect", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: PriceSuspect fires not for one in the past
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x9 }
      - { series: 'streamrisk_flags{portfolio="a",kind="suspected_split"}', values: 0x9 }
      - { series: 'streamrisk_flags_recorded{portfolio="a",kind="suspected_split"}', values: 1x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="PriceSuspect", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: DeskLimitBreached fires at any level of the first model
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x9 }
      - { series: 'streamrisk_alerting{portfolio="a",model="default",level="0.99"}', values: 1x9 }
      - { series: 'streamrisk_frtb_desk_breached{portfolio="a",model="default",level="0.975",window="250"}', values: 1x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="DeskLimitBreached", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: DeskLimitBreached fires not for another model
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x9 }
      - { series: 'streamrisk_alerting{portfolio="a",model="default",level="0.99"}', values: 1x9 }
      - { series: 'streamrisk_frtb_desk_breached{portfolio="a",model="default",level="0.975",window="250"}', values: 0x9 }
      - { series: 'streamrisk_frtb_desk_breached{portfolio="a",model="ewma",level="0.975",window="250"}', values: 1x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="DeskLimitBreached", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: RefitsFailing fires once for two replicas
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x40 }
      - { series: 'streamrisk_refit_failing{portfolio="a",model="default",instance="1"}', values: 1x9 }
      - { series: 'streamrisk_refit_failing{portfolio="a",model="default",instance="2"}', values: 1x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="RefitsFailing", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: RefitsFailing fires not while they succeed
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x40 }
      - { series: 'streamrisk_refit_failing{portfolio="a",model="default"}', values: 0x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="RefitsFailing", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: PortfolioFailing fires once for two replicas
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_failing{portfolio="a",instance="1"}', values: 1x9 }
      - { series: 'streamrisk_portfolio_failing{portfolio="a",instance="2"}', values: 1x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="PortfolioFailing", alertstate="firing"}) or vector(0)
        eval_time: 8m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: PortfolioFailing fires not for an error that passes
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_failing{portfolio="a"}', values: 1 1 0x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="PortfolioFailing", alertstate="firing"}) or vector(0)
        eval_time: 8m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: MessagesRejected fires once for two replicas
    interval: 1m
    input_series:
      - { series: 'streamrisk_last_rejected_timestamp_seconds{instance="1"}', values: 0x9 }
      - { series: 'streamrisk_last_rejected_timestamp_seconds{instance="2"}', values: 0x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="MessagesRejected", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: MessagesRejected fires not for old ones
    interval: 1m
    input_series:
      - { series: 'streamrisk_last_rejected_timestamp_seconds', values: -7200x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="MessagesRejected", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: FeedGap fires once for two replicas
    interval: 1m
    input_series:
      - { series: 'streamrisk_last_feed_gap_timestamp_seconds{instance="1"}', values: 0x9 }
      - { series: 'streamrisk_last_feed_gap_timestamp_seconds{instance="2"}', values: 0x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="FeedGap", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: FeedGap fires not for an old one
    interval: 1m
    input_series:
      - { series: 'streamrisk_last_feed_gap_timestamp_seconds', values: -7200x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="FeedGap", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: ConsumerLagging fires once for two replicas
    interval: 1m
    input_series:
      - { series: 'streamrisk_consumer_lag_seconds{instance="1"}', values: 0+60x30 }
      - { series: 'streamrisk_consumer_lag_seconds{instance="2"}', values: 0+60x30 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="ConsumerLagging", alertstate="firing"}) or vector(0)
        eval_time: 20m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: ConsumerLagging fires not for a busy topic, nor for a burst
    interval: 1m
    input_series:
      - { series: 'streamrisk_consumer_lag_messages{partition="0"}', values: 900x30 }
      - { series: 'streamrisk_consumer_lag_seconds', values: 1x10 60+60x8 1x10 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="ConsumerLagging", alertstate="firing"}) or vector(0)
        eval_time: 20m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: BrokerUnreachable fires once for two replicas
    interval: 1m
    input_series:
      - { series: 'streamrisk_broker_up{instance="1"}', values: 0x9 }
      - { series: 'streamrisk_broker_up{instance="2"}', values: 0x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="BrokerUnreachable", alertstate="firing"}) or vector(0)
        eval_time: 8m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: BrokerUnreachable fires not for a restart
    interval: 1m
    input_series:
      - { series: 'streamrisk_broker_up', values: 0 0 1x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="BrokerUnreachable", alertstate="firing"}) or vector(0)
        eval_time: 8m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: StoreUnreachable fires once for two replicas
    interval: 1m
    input_series:
      - { series: 'streamrisk_store_up{instance="1"}', values: 0x9 }
      - { series: 'streamrisk_store_up{instance="2"}', values: 0x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="StoreUnreachable", alertstate="firing"}) or vector(0)
        eval_time: 8m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: StoreUnreachable fires not for a restart
    interval: 1m
    input_series:
      - { series: 'streamrisk_store_up', values: 0 0 1x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="StoreUnreachable", alertstate="firing"}) or vector(0)
        eval_time: 8m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: MonitorDown fires once for two replicas
    interval: 1m
    input_series:
      - { series: 'up{job="streamrisk",instance="1"}', values: 0x9 }
      - { series: 'up{job="streamrisk",instance="2"}', values: 0x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="MonitorDown", alertstate="firing"}) or vector(0)
        eval_time: 8m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: MonitorDown fires not while one is up
    interval: 1m
    input_series:
      - { series: 'up{job="streamrisk",instance="1"}', values: 0x9 }
      - { series: 'up{job="streamrisk",instance="2"}', values: 1x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="MonitorDown", alertstate="firing"}) or vector(0)
        eval_time: 8m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: MonitorDown fires without any target
    interval: 1m
    input_series:
      - { series: 'up{job="other"}', values: 1x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="MonitorDown", alertstate="firing"}) or vector(0)
        eval_time: 8m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: ReplicaDown fires for the one that is down
    interval: 1m
    input_series:
      - { series: 'streamrisk_ready{instance="2"}', values: 1x30 }
      - { series: 'up{job="streamrisk",instance="1"}', values: 0x30 }
      - { series: 'up{job="streamrisk",instance="2"}', values: 1x30 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="ReplicaDown", alertstate="firing"}) or vector(0)
        eval_time: 20m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: ReplicaDown fires not when all are, which is MonitorDown
    interval: 1m
    input_series:
      - { series: 'up{job="streamrisk",instance="1"}', values: 0x30 }
      - { series: 'up{job="streamrisk",instance="2"}', values: 0x30 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="ReplicaDown", alertstate="firing"}) or vector(0)
        eval_time: 20m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: BrokerUnreachable fires not for one replica, which is ReplicaDown
    interval: 1m
    input_series:
      - { series: 'streamrisk_broker_up{instance="1"}', values: 0x30 }
      - { series: 'streamrisk_broker_up{instance="2"}', values: 1x30 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="BrokerUnreachable", alertstate="firing"}) or vector(0)
        eval_time: 20m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: NewException fires anew for a second one
    interval: 1m
    input_series:
      - { series: 'streamrisk_exception_news_timestamp_seconds{portfolio="a",news="confirmed",date="2018-02-05",loss="70,000",var="25,000",cause="SPX"}', values: 0x9 600x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="NewException", noticed="600"}) or vector(0)
        eval_time: 12m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: ForecastStale fires not on its own after an outage
    interval: 1m
    input_series:
      - { series: 'streamrisk_broker_up', values: 0x60 1x30 }
      - { series: 'streamrisk_forecast_stale{portfolio="a"}', values: 1x60 0x30 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="ForecastStale"} unless on () ALERTS{alertname="BrokerUnreachable"}) or vector(0)
        eval_time: 70m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: RedBeforeCalibration fires for the model that alerts
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x30 }
      - { series: 'streamrisk_alerting{portfolio="a",model="default",level="0.99"}', values: 1x30 }
      - { series: 'streamrisk_uncalibrated_zone{portfolio="a",model="default",level="0.99"}', values: 2x30 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="RedBeforeCalibration", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: RedBeforeCalibration fires not for yellow
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x30 }
      - { series: 'streamrisk_alerting{portfolio="a",model="default",level="0.99"}', values: 1x30 }
      - { series: 'streamrisk_uncalibrated_zone{portfolio="a",model="default",level="0.99"}', values: 1x30 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="RedBeforeCalibration", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: ImplausibleVar fires for a doubted forecast
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x30 }
      - { series: 'streamrisk_implausible_var{portfolio="a"}', values: 1x30 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="ImplausibleVar", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: ImplausibleVar fires not for a plausible one
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x30 }
      - { series: 'streamrisk_implausible_var{portfolio="a"}', values: 0x30 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="ImplausibleVar", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: PeggedInstrument fires for its flag
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x30 }
      - { series: 'streamrisk_flags{portfolio="a",kind="pegged"}', values: 1x30 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="PeggedInstrument", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: PeggedInstrument fires not for another flag
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x30 }
      - { series: 'streamrisk_flags{portfolio="a",kind="thin_trading"}', values: 1x30 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="PeggedInstrument", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: InputMisread fires for a yield in the wrong unit
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x90 }
      - { series: 'streamrisk_flags{portfolio="a",kind="wrong_unit"}', values: 1x90 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="InputMisread", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: InputMisread fires not for an edit of the position
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x90 }
      - { series: 'streamrisk_flags{portfolio="a",kind="position_edited"}', values: 1x90 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="InputMisread", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: SettingsInDoubt fires after an hour
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x90 }
      - { series: 'streamrisk_input_warnings', values: 1x90 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="SettingsInDoubt", alertstate="firing"}) or vector(0)
        eval_time: 65m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: SettingsInDoubt fires not while a first price may be arriving
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x90 }
      - { series: 'streamrisk_input_warnings', values: 1x90 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="SettingsInDoubt", alertstate="firing"}) or vector(0)
        eval_time: 30m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: PricesReadjusted fires once it has lasted
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x30 }
      - { series: 'streamrisk_flags{portfolio="a",kind="readjusted_prices"}', values: 1x30 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="PricesReadjusted", alertstate="firing"}) or vector(0)
        eval_time: 20m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: PricesReadjusted fires not while a history may be arriving
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x30 }
      - { series: 'streamrisk_flags{portfolio="a",kind="readjusted_prices"}', values: 1x30 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="PricesReadjusted", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: CalendarEnding fires for its flag
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x30 }
      - { series: 'streamrisk_flags{portfolio="a",kind="calendar_ending"}', values: 1x30 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="CalendarEnding", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: CalendarEnding fires not without it
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x30 }
      - { series: 'streamrisk_flags{portfolio="a",kind="calendar_ending"}', values: 0x30 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="CalendarEnding", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: PricesMissing fires for a repeated day
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x30 }
      - { series: 'streamrisk_flags{portfolio="a",kind="repeated_day"}', values: 1x30 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="PricesMissing", alertstate="firing"}) or vector(0)
        eval_time: 20m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: PriceSuspect fires for a stray date
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x30 }
      - { series: 'streamrisk_flags{portfolio="a",kind="stray_date"}', values: 1x30 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="PriceSuspect", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: a replica that was last scraped during the replay raises nothing, unless it has lost the store
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a",instance="x"}', values: 1x9 }
      - { series: 'streamrisk_portfolio_live{portfolio="a",instance="y"}', values: 0x9 }
      - { series: 'streamrisk_store_up{instance="y"}', values: 1x4 0x4 }
    promql_expr_test:
      - { expr: "streamrisk:live", eval_time: 3m, exp_samples: [] }
      - expr: streamrisk:live
        eval_time: 8m
        exp_samples: [{ labels: 'streamrisk:live{portfolio="a"}', value: 1 }]

  - name: ProvisionalException fires once for two replicas, and pages nobody
    interval: 1m
    input_series:
      - { series: 'streamrisk_exception_news_timestamp_seconds{portfolio="a",news="provisional",date="2018-02-05",loss="70,000",var="25,000",cause="SPX",instance="1"}', values: 60x9 }
      - { series: 'streamrisk_exception_news_timestamp_seconds{portfolio="a",news="provisional",date="2018-02-05",loss="70,000",var="25,000",cause="SPX",instance="2"}', values: 60x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="ProvisionalException", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 1 }]
      - expr: count(ALERTS{alertname="NewException", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: ProvisionalException fires not once it is confirmed
    interval: 1m
    input_series:
      - { series: 'streamrisk_exception_news_timestamp_seconds{portfolio="a",news="provisional",date="2018-02-05",loss="70,000",var="25,000",cause="SPX"}', values: 60 60 stale }
      - { series: 'streamrisk_exception_news_timestamp_seconds{portfolio="a",news="confirmed",date="2018-02-05",loss="70,000",var="25,000",cause="SPX"}', values: _ _ 120x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="ProvisionalException", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 0 }]
      - expr: count(ALERTS{alertname="NewException", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: OldException fires for two hours, and pages nobody
    interval: 1m
    input_series:
      - { series: 'streamrisk_exception_news_timestamp_seconds{portfolio="a",news="old",date="2018-02-05",loss="70,000",var="25,000",cause="SPX"}', values: 0x130 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="OldException", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 1 }]
      - expr: count(ALERTS{alertname="NewException", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: OldException fires not hours later
    interval: 1m
    input_series:
      - { series: 'streamrisk_exception_news_timestamp_seconds{portfolio="a",news="old",date="2018-02-05",loss="70,000",var="25,000",cause="SPX"}', values: 0x130 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="OldException", alertstate="firing"}) or vector(0)
        eval_time: 125m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: RedZone waits for a provisional exception to be confirmed
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x90 }
      - { series: 'streamrisk_alerting{portfolio="a",model="default",level="0.99"}', values: 1x90 }
      - { series: 'streamrisk_zone{portfolio="a",model="default",level="0.99",window="250"}', values: 1 1 2x30 }
      - { series: 'streamrisk_exception_news_timestamp_seconds{portfolio="a",news="provisional",date="2018-02-05",loss="70,000",var="25,000",cause="SPX"}', values: _ _ 120x9 stale }
    promql_expr_test:
      - expr: count(ALERTS{alertname="RedZone", alertstate="firing"}) or vector(0)
        eval_time: 8m
        exp_samples: [{ labels: "{}", value: 0 }]
      - expr: count(ALERTS{alertname="RedZone", alertstate="firing"}) or vector(0)
        eval_time: 15m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: RedZone goes on through a provisional exception, once it has begun
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x90 }
      - { series: 'streamrisk_alerting{portfolio="a",model="default",level="0.99"}', values: 1x90 }
      - { series: 'streamrisk_zone{portfolio="a",model="default",level="0.99",window="250"}', values: 2x60 }
      - { series: 'streamrisk_exception_news_timestamp_seconds{portfolio="a",news="provisional",date="2018-02-05",loss="70,000",var="25,000",cause="SPX"}', values: _ _ _ 180x60 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="RedZone", alertstate="firing"}) or vector(0)
        eval_time: 40m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: VarLimitExceeded waits while history arrives, and for no longer than half an hour after
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x90 }
      - { series: 'streamrisk_alerting{portfolio="a",model="default",level="0.99"}', values: 1x90 }
      - { series: 'streamrisk_var{portfolio="a",model="default",level="0.99"}', values: 9x90 }
      - { series: 'streamrisk_var_limit{portfolio="a"}', values: 5x90 }
      - { series: 'streamrisk_forecast_stale{portfolio="a"}', values: 1x90 }
      - { series: 'streamrisk_forecast_as_of_timestamp_seconds{portfolio="a"}', values: 0+86400x10 864000x80 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="VarLimitExceeded", alertstate="firing"}) or vector(0)
        eval_time: 35m
        exp_samples: [{ labels: "{}", value: 0 }]
      - expr: count(ALERTS{alertname="VarLimitExceeded", alertstate="firing"}) or vector(0)
        eval_time: 45m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: VarLimitExceeded fires at once on a close that is not stale
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x90 }
      - { series: 'streamrisk_alerting{portfolio="a",model="default",level="0.99"}', values: 1x90 }
      - { series: 'streamrisk_var{portfolio="a",model="default",level="0.99"}', values: 1 1 9x9 }
      - { series: 'streamrisk_var_limit{portfolio="a"}', values: 5x90 }
      - { series: 'streamrisk_forecast_stale{portfolio="a"}', values: 0x90 }
      - { series: 'streamrisk_forecast_as_of_timestamp_seconds{portfolio="a"}', values: 0 0 86400x9 }
      - { series: 'streamrisk_exception_news_timestamp_seconds{portfolio="a",news="provisional",date="2018-02-05",loss="70,000",var="25,000",cause="SPX"}', values: _ _ 120x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="VarLimitExceeded", alertstate="firing"}) or vector(0)
        eval_time: 3m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: AttributionFailing fires
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x90 }
      - { series: 'streamrisk_attribution_zone{portfolio="a"}', values: 1x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="AttributionFailing", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: AttributionFailing fires not when all is well
    interval: 1m
    input_series:
      - { series: 'streamrisk_portfolio_live{portfolio="a"}', values: 1x90 }
      - { series: 'streamrisk_attribution_zone{portfolio="a"}', values: 0x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="AttributionFailing", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: FeedInDoubt fires
    interval: 1m
    input_series:
      - { series: 'streamrisk_feed_warnings{kind="compaction"}', values: 2x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="FeedInDoubt", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: FeedInDoubt fires not when all is well
    interval: 1m
    input_series:
      - { series: 'streamrisk_feed_warnings{kind="compaction"}', values: 0x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="FeedInDoubt", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: ReloadFailed fires
    interval: 1m
    input_series:
      - { series: 'streamrisk_reload_failed', values: 1x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="ReloadFailed", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: ReloadFailed fires not when all is well
    interval: 1m
    input_series:
      - { series: 'streamrisk_reload_failed', values: 0x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="ReloadFailed", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: a page has its figures and its links, and names the instruments that it is about
    interval: 1m
    input_series:
      - { series: 'streamrisk_http_info{url="https://risk.example/mon"}', values: 1 1 stale }
      - { series: 'streamrisk_portfolio_live{portfolio="R&D \"x\""}', values: 1x40 }
      - { series: 'streamrisk_portfolio_failing{portfolio="R&D \"x\""}', values: 1x40 }
      - { series: 'streamrisk_forecast_as_of_timestamp_seconds{portfolio="R&D \"x\""}', values: 1517788800x40 }
      - { series: 'streamrisk_pnl{portfolio="R&D \"x\""}', values: -70000x40 }
      - { series: 'streamrisk_var{portfolio="R&D \"x\"",model="m",level="0.95"}', values: 15000x40 }
      - { series: 'streamrisk_var{portfolio="R&D \"x\"",model="m",level="0.99"}', values: 25500x40 }
      - { series: 'streamrisk_alerting{portfolio="R&D \"x\"",model="m",level="0.95"}', values: 0x40 }
      - { series: 'streamrisk_alerting{portfolio="R&D \"x\"",model="m",level="0.99"}', values: 1x40 }
      - { series: 'streamrisk_flags{portfolio="R&D \"x\"",kind="carried_price"}', values: 2x40 }
      - { series: 'streamrisk_flagged_symbol{portfolio="R&D \"x\"",kind="carried_price",symbol="WTI"}', values: 1x40 }
      - { series: 'streamrisk_flagged_symbol{portfolio="R&D \"x\"",kind="carried_price",symbol="SPX"}', values: 1x40 }
      - { series: 'streamrisk_flagged_symbol{portfolio="R&D \"x\"",kind="thin_trading",symbol="CDX"}', values: 1x40 }
    alert_rule_test:
      - alertname: PortfolioFailing
        eval_time: 20m
        exp_alerts:
          - exp_labels: { portfolio: R&D "x", severity: critical }
            exp_annotations:
              summary: An error keeps R&D "x" from closing its days.
              description: "Latest close: 2018-02-05. P&L: -70k. Tomorrow's VaR: 25.5k."
              portfolio_url: https://risk.example/mon/#portfolio=R%26D+%22x%22
              runbook_url: https://risk.example/mon/runbook#portfoliofailing
              runbook: https://risk.example/mon/runbook#portfoliofailing
      - alertname: PricesMissing
        eval_time: 20m
        exp_alerts:
          - exp_labels: { portfolio: R&D "x", severity: warning }
            exp_annotations:
              summary: 'R&D "x" closed with a price that is missing or frozen: SPX, WTI.'
              portfolio_url: https://risk.example/mon/#portfolio=R%26D+%22x%22
              runbook_url: https://risk.example/mon/runbook#pricesmissing
              runbook: https://risk.example/mon/runbook#pricesmissing
