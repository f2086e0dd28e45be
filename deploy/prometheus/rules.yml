# Replicas export the same figures, so every rule drops `instance` and fires once.
# keep_firing_for carries an alert over a restart, which would otherwise resolve it and page again.
# Causes keep firing for longer than the ForecastStale that they inhibit.
groups:
  - name: streamrisk-risk
    rules:
      # Replicas are scraped in turn, so one may still show a day from the middle of the replay.
      # A portfolio is live once every replica that can read the store says so.
      - record: streamrisk:live
        expr: |
          max by (portfolio) (streamrisk_portfolio_live) == 1
          unless on (portfolio) (
            streamrisk_portfolio_live == 0 and on (instance) streamrisk_store_up == 1
          )

      # The model and level that alert, of each portfolio whose first replay is over.
      - record: streamrisk:alerting
        expr: |
          max by (portfolio, model, level) (streamrisk_alerting) == 1
          and on (portfolio) streamrisk:live

      # The time of the news is in the store, so no day that closes between scrapes is missed.
      # That time is a label of the alert, so that a second exception is a second page.
      - alert: NewException
        expr: |
          count_values by (portfolio) ("noticed",
            max by (portfolio) (max_over_time(streamrisk_exception_noticed_timestamp_seconds[10m]))
            > time() - 2 * 3600
          )
        labels: { severity: critical }
        annotations:
          summary: >-
            {{ $labels.portfolio }} lost more than its VaR.
          runbook: docs/alerts.md#newexception

      - alert: YellowZone
        expr: |
          max by (portfolio) (
            streamrisk_zone{window="250"}
            and on (portfolio, model, level) streamrisk:alerting
          ) == 1
        keep_firing_for: 10m
        labels: { severity: warning }
        annotations:
          summary: >-
            {{ $labels.portfolio }} is in the yellow zone.
          runbook: docs/alerts.md#yellowzone

      - alert: RedZone
        expr: |
          max by (portfolio) (
            streamrisk_zone{window="250"}
            and on (portfolio, model, level) streamrisk:alerting
          ) == 2
        keep_firing_for: 10m
        labels: { severity: critical }
        annotations:
          summary: >-
            {{ $labels.portfolio }} is in the red zone.
          runbook: docs/alerts.md#redzone

      - alert: TooManyExceptions
        expr: |
          max by (portfolio) (
            streamrisk_test_statistic{test="e_process", window="all"}
            and on (portfolio, model, level) streamrisk:alerting
          ) >= 20
        keep_firing_for: 10m
        labels: { severity: critical }
        annotations:
          summary: >-
            The anytime-valid monitor finds too many exceptions in {{ $labels.portfolio }}.
          runbook: docs/alerts.md#toomanyexceptions

      - alert: ExceptionsClustering
        expr: |
          max by (portfolio) (
            streamrisk_test_exact_p_value{test="independence", window="250"}
            and on (portfolio, model, level) streamrisk:alerting
          ) <= 0.01
        keep_firing_for: 10m
        labels: { severity: warning }
        annotations:
          summary: >-
            Exceptions in {{ $labels.portfolio }} come on consecutive days too often.
          runbook: docs/alerts.md#exceptionsclustering

      - alert: VarTooConservative
        expr: |
          max by (portfolio) (
            streamrisk_coverage{window="all"}
            and on (portfolio, model, level) streamrisk:alerting
          ) == -1
        keep_firing_for: 10m
        labels: { severity: info }
        annotations:
          summary: >-
            {{ $labels.portfolio }} has too few exceptions.
          runbook: docs/alerts.md#vartooconservative

      - alert: EsUnderstated
        expr: |
          max by (portfolio) (
            streamrisk_test_statistic{test="e_process_es", window="all"}
            and on (portfolio, model, level) streamrisk:alerting
          ) >= 20
        keep_firing_for: 10m
        labels: { severity: warning }
        annotations:
          summary: >-
            Tail losses in {{ $labels.portfolio }} are larger than its ES says.
          runbook: docs/alerts.md#esunderstated

      - alert: VarLimitExceeded
        expr: |
          max by (portfolio) (
            streamrisk_var
            and on (portfolio, model, level) streamrisk:alerting
          ) / max by (portfolio) (streamrisk_var_limit) > 1
        keep_firing_for: 10m
        labels: { severity: critical }
        annotations:
          summary: >-
            Tomorrow's VaR of {{ $labels.portfolio }} is {{ $value | humanizePercentage }} of its limit.
          runbook: docs/alerts.md#varlimitexceeded

      - alert: CalibrationDrifting
        expr: |
          max by (portfolio) (
            abs(ln(streamrisk_calibration_factor))
            and on (portfolio, model, level) streamrisk:alerting
          ) >= scalar(ln(vector(1.5)))
        keep_firing_for: 10m
        labels: { severity: warning }
        annotations:
          summary: >-
            Calibration moves the VaR of {{ $labels.portfolio }} by a factor of 1.5 or more.
          runbook: docs/alerts.md#calibrationdrifting

      - alert: RedBeforeCalibration
        expr: |
          max by (portfolio) (
            streamrisk_uncalibrated_zone
            and on (portfolio, model, level) streamrisk:alerting
          ) == 2
        keep_firing_for: 10m
        labels: { severity: warning }
        annotations:
          summary: >-
            Before calibration, the model of {{ $labels.portfolio }} is in the red zone.
          runbook: docs/alerts.md#redbeforecalibration

      - alert: ImplausibleVar
        expr: |
          max by (portfolio) (streamrisk_implausible_var) == 1
          and on (portfolio) streamrisk:live
        keep_firing_for: 10m
        labels: { severity: warning }
        annotations:
          summary: >-
            The VaR of {{ $labels.portfolio }} is far from two plain estimates.
          runbook: docs/alerts.md#implausiblevar

      - alert: PeggedInstrument
        expr: |
          max by (portfolio) (streamrisk_flags{kind="pegged"}) > 0
          and on (portfolio) streamrisk:live
        keep_firing_for: 10m
        labels: { severity: warning }
        annotations:
          summary: >-
            {{ $labels.portfolio }} holds something pegged, whose risk its VaR cannot see.
          runbook: docs/alerts.md#peggedinstrument

      - alert: InputMisread
        expr: |
          max by (portfolio) (
            streamrisk_flags{kind=~"high_leverage|var_above_worth|not_prices|wrong_unit|mixed_units"}
          ) > 0
          and on (portfolio) streamrisk:live
        keep_firing_for: 10m
        labels: { severity: warning }
        annotations:
          summary: >-
            The positions, quotes or P&L of {{ $labels.portfolio }} may be in the wrong unit.
          runbook: docs/alerts.md#inputmisread

      # A section may be written a little before its first price arrives.
      - alert: SettingsInDoubt
        expr: max(streamrisk_input_warnings) > 0
        for: 1h
        keep_firing_for: 10m
        labels: { severity: warning }
        annotations:
          summary: >-
            An instrument's section has no effect, or a currency is not converted.
          runbook: docs/alerts.md#settingsindoubt

  - name: streamrisk-service
    rules:
      # Nothing falls due while the markets are closed: see streamrisk_forecast_stale.
      - alert: ForecastStale
        expr: min by (portfolio) (streamrisk_forecast_stale) == 1
        for: 30m
        keep_firing_for: 10m
        labels: { severity: critical }
        annotations:
          summary: >-
            {{ $labels.portfolio }} has no forecast from the close that is due.
          runbook: docs/alerts.md#forecaststale

      - alert: PricesMissing
        expr: |
          max by (portfolio) (
            streamrisk_flags{kind=~"carried_price|frozen_price|missing_day|factor_dropped|unvalued_position|repeated_day|not_daily|suspected_delisting"}
          ) > 0
          and on (portfolio) streamrisk:live
        for: 15m
        keep_firing_for: 10m
        labels: { severity: warning }
        annotations:
          summary: >-
            {{ $labels.portfolio }} closed with a price that is missing or frozen.
          runbook: docs/alerts.md#pricesmissing

      - alert: PriceSuspect
        expr: |
          max by (portfolio) (
            streamrisk_flags{kind=~"price_jump|suspected_split|suspected_bad_tick|stray_date|shifted_dates"}
          ) > 0
          and on (portfolio) streamrisk:live
        keep_firing_for: 10m
        labels: { severity: warning }
        annotations:
          summary: >-
            {{ $labels.portfolio }} closed with what may be a split, a bad tick or a wrong date.
          runbook: docs/alerts.md#pricesuspect

      # A whole history that is sent again looks readjusted until all of it has arrived.
      - alert: PricesReadjusted
        expr: |
          max by (portfolio) (streamrisk_flags{kind="readjusted_prices"}) > 0
          and on (portfolio) streamrisk:live
        for: 15m
        keep_firing_for: 10m
        labels: { severity: warning }
        annotations:
          summary: >-
            Only some prices of an instrument in {{ $labels.portfolio }} were rescaled.
          runbook: docs/alerts.md#pricesreadjusted

      - alert: CalendarEnding
        expr: |
          max by (portfolio) (streamrisk_flags{kind="calendar_ending"}) > 0
          and on (portfolio) streamrisk:live
        keep_firing_for: 10m
        labels: { severity: warning }
        annotations:
          summary: >-
            A calendar of {{ $labels.portfolio }} is about to run out of holidays, or has.
          runbook: docs/alerts.md#calendarending

      - alert: DeskLimitBreached
        expr: |
          max by (portfolio) (
            streamrisk_frtb_desk_breached{window="250"}
            and on (portfolio, model) streamrisk:alerting
          ) == 1
        keep_firing_for: 10m
        labels: { severity: warning }
        annotations:
          summary: >-
            {{ $labels.portfolio }} has more exceptions, actual or hypothetical, than FRTB allows a desk.
          runbook: docs/alerts.md#desklimitbreached

      - alert: RefitsFailing
        expr: |
          max by (portfolio) (streamrisk_refit_failing) == 1
          and on (portfolio) streamrisk:live
        keep_firing_for: 10m
        labels: { severity: warning }
        annotations:
          summary: >-
            A model of {{ $labels.portfolio }} is running on old parameters.
          runbook: docs/alerts.md#refitsfailing

      - alert: PortfolioFailing
        expr: max by (portfolio) (streamrisk_portfolio_failing) == 1
        for: 5m
        keep_firing_for: 15m
        labels: { severity: critical }
        annotations:
          summary: >-
            An error keeps {{ $labels.portfolio }} from closing its days.
          runbook: docs/alerts.md#portfoliofailing

      - alert: MessagesRejected
        expr: time() - max(streamrisk_last_rejected_timestamp_seconds) < 3600
        keep_firing_for: 10m
        labels: { severity: warning }
        annotations:
          summary: >-
            Messages on the price topic were rejected.
          runbook: docs/alerts.md#messagesrejected

      - alert: FeedGap
        expr: time() - max(streamrisk_last_feed_gap_timestamp_seconds) < 2 * 3600
        keep_firing_for: 10m
        labels: { severity: critical }
        annotations:
          summary: >-
            Part of the price topic was lost before it was read.
          runbook: docs/alerts.md#feedgap

      # Prices come in bursts, so any lag that lasts is a stall.
      - alert: ConsumerLagging
        expr: sum(min by (partition) (streamrisk_consumer_lag_messages)) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: >-
            {{ $value }} messages are waiting in the price topic.
          runbook: docs/alerts.md#consumerlagging

      - alert: BrokerUnreachable
        expr: max(streamrisk_broker_up) == 0
        for: 5m
        keep_firing_for: 15m
        labels: { severity: critical }
        annotations:
          summary: >-
            The monitor cannot read the price topic, and closes no days.
          runbook: docs/alerts.md#brokerunreachable

      - alert: StoreUnreachable
        expr: max(streamrisk_store_up) == 0
        for: 5m
        keep_firing_for: 15m
        labels: { severity: critical }
        annotations:
          summary: >-
            The monitor cannot read its database, and its figures are frozen.
          runbook: docs/alerts.md#storeunreachable

      - alert: MonitorDown
        expr: absent(up{job="streamrisk"} == 1)
        for: 5m
        keep_firing_for: 15m
        labels: { severity: critical }
        annotations:
          summary: >-
            No streamrisk daemon is answering.
          runbook: docs/alerts.md#monitordown

      - alert: ReplicaDown
        expr: (up{job="streamrisk"} == 0 or streamrisk_ready == 0) and on () max(streamrisk_ready) == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: >-
            The replica {{ $labels.instance }} is down or not ready; others have its work.
          runbook: docs/alerts.md#replicadown
