# Replicas export the same figures, so every rule drops `instance` and fires once.
# keep_firing_for carries an alert over a restart, which would otherwise resolve it and page again.
# Causes keep firing for longer than the ForecastStale that they inhibit.
# All rules are in one group, so that each sees what those above it have just recorded.
groups:
  - name: streamrisk
    rules:
      # Where alerts link to: the setting http.url, which is remembered while the daemon is down.
      - record: streamrisk:url
        expr: |
          max by (url) (streamrisk_http_info)
          or on () max by (url) (last_over_time(streamrisk_http_info[1d]))
          or on () label_replace(vector(1), "url", "http://127.0.0.1:9464", "", "")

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

      # The news is in the store, so no day that closes between scrapes is missed.
      - record: streamrisk:news
        expr: |
          max by (portfolio, news, date, loss, var, cause, awaited) (
            streamrisk_exception_news_timestamp_seconds
          )

      # While history arrives, the figures of the days in passing start no page.
      - record: streamrisk:catching_up
        expr: |
          max by (portfolio) (streamrisk_forecast_stale) == 1
          and max by (portfolio) (streamrisk_forecast_as_of_timestamp_seconds)
          unless max by (portfolio) (streamrisk_forecast_as_of_timestamp_seconds)
            == max by (portfolio) (streamrisk_forecast_as_of_timestamp_seconds offset 30m)

      # Nor does a count that has a provisional exception in it. An alert that has begun goes on.
      - record: streamrisk:count_in_doubt
        expr: streamrisk:catching_up or count by (portfolio) (streamrisk:news{news="provisional"})

      # The time is a label, so that an exception that is withdrawn and comes back pages again.
      - alert: NewException
        expr: |
          count_values by (portfolio, date, loss, var, cause) ("noticed",
            max_over_time(streamrisk:news{news="confirmed"}[10m]) > time() - 2 * 3600
          )
        labels: { severity: critical }
        annotations:
          summary: >-
            {{ $labels.portfolio }} lost {{ $labels.loss }} on {{ $labels.date }}, against a VaR of
            {{ $labels.var }}.{{ with $labels.cause }} The largest loss was in {{ . }}.{{ end }}
          portfolio_url: &portfolio_url >-
            {{ query "streamrisk:url" | first | label "url" }}/#portfolio={{ urlquery $labels.portfolio }}
          runbook_url: &newexception >-
            {{ query "streamrisk:url" | first | label "url" }}/runbook#newexception
          runbook: *newexception

      - alert: ProvisionalException
        expr: |
          count by (portfolio, date, loss, var, cause, awaited) (streamrisk:news{news="provisional"})
        labels: { severity: warning }
        annotations:
          summary: >-
            {{ $labels.portfolio }} may have lost {{ $labels.loss }} on {{ $labels.date }}, against a
            VaR of {{ $labels.var }}. {{ with $labels.awaited }}A price of {{ . }} is missing,
            and{{ else }}Its prices are being sent again, and the rest{{ end }} could undo that.
          portfolio_url: *portfolio_url
          runbook_url: &provisionalexception >-
            {{ query "streamrisk:url" | first | label "url" }}/runbook#provisionalexception
          runbook: *provisionalexception

      - alert: OldException
        expr: |
          count by (portfolio, date, loss, var, cause) (
            max_over_time(streamrisk:news{news="old"}[10m]) > time() - 2 * 3600
          )
        labels: { severity: warning }
        annotations:
          summary: >-
            It has come to light that {{ $labels.portfolio }} lost {{ $labels.loss }} on
            {{ $labels.date }}, against a VaR of {{ $labels.var }}.
          portfolio_url: *portfolio_url
          runbook_url: &oldexception >-
            {{ query "streamrisk:url" | first | label "url" }}/runbook#oldexception
          runbook: *oldexception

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
          portfolio_url: *portfolio_url
          runbook_url: &yellowzone >-
            {{ query "streamrisk:url" | first | label "url" }}/runbook#yellowzone
          runbook: *yellowzone

      - alert: RedZone
        expr: |
          max by (portfolio) (
            streamrisk_zone{window="250"}
            and on (portfolio, model, level) streamrisk:alerting
          ) == 2
          unless (streamrisk:count_in_doubt unless on (portfolio) ALERTS{alertname="RedZone"})
        keep_firing_for: 10m
        labels: { severity: critical }
        annotations:
          summary: >-
            {{ $labels.portfolio }} is in the red zone.
          description: &latest_close >-
            {{ $of := printf "{portfolio=%q}" $labels.portfolio }}
            {{- with query (print "streamrisk_forecast_as_of_timestamp_seconds" $of) -}}
            Latest close: {{ first . | value | humanizeTimestamp | reReplaceAll " .*" "" }}.
            {{- end }}
            {{- with query (print "streamrisk_pnl" $of) }} P&L: {{ first . | value | humanize }}.{{ end }}
            {{- with query (print "streamrisk_var" $of " and streamrisk_alerting == 1") }}
            Tomorrow's VaR: {{ first . | value | humanize }}.{{ end }}
          portfolio_url: *portfolio_url
          runbook_url: &redzone >-
            {{ query "streamrisk:url" | first | label "url" }}/runbook#redzone
          runbook: *redzone

      - alert: TooManyExceptions
        expr: |
          max by (portfolio) (
            streamrisk_test_statistic{test="e_process", window="all"}
            and on (portfolio, model, level) streamrisk:alerting
          ) >= 20
          unless (streamrisk:count_in_doubt unless on (portfolio) ALERTS{alertname="TooManyExceptions"})
        keep_firing_for: 10m
        labels: { severity: critical }
        annotations:
          summary: >-
            The anytime-valid monitor finds too many exceptions in {{ $labels.portfolio }}.
          description: *latest_close
          portfolio_url: *portfolio_url
          runbook_url: &toomanyexceptions >-
            {{ query "streamrisk:url" | first | label "url" }}/runbook#toomanyexceptions
          runbook: *toomanyexceptions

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
          portfolio_url: *portfolio_url
          runbook_url: &exceptionsclustering >-
            {{ query "streamrisk:url" | first | label "url" }}/runbook#exceptionsclustering
          runbook: *exceptionsclustering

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
          portfolio_url: *portfolio_url
          runbook_url: &vartooconservative >-
            {{ query "streamrisk:url" | first | label "url" }}/runbook#vartooconservative
          runbook: *vartooconservative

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
          portfolio_url: *portfolio_url
          runbook_url: &esunderstated >-
            {{ query "streamrisk:url" | first | label "url" }}/runbook#esunderstated
          runbook: *esunderstated

      - alert: VarLimitExceeded
        expr: |
          max by (portfolio) (
            streamrisk_var
            and on (portfolio, model, level) streamrisk:alerting
          ) / max by (portfolio) (streamrisk_var_limit) > 1
          unless (streamrisk:catching_up unless on (portfolio) ALERTS{alertname="VarLimitExceeded"})
        keep_firing_for: 10m
        labels: { severity: critical }
        annotations:
          summary: >-
            Tomorrow's VaR of {{ $labels.portfolio }} is {{ $value | humanizePercentage }} of its limit.
          description: *latest_close
          portfolio_url: *portfolio_url
          runbook_url: &varlimitexceeded >-
            {{ query "streamrisk:url" | first | label "url" }}/runbook#varlimitexceeded
          runbook: *varlimitexceeded

      - alert: EsLimitExceeded
        expr: |
          max by (portfolio) (streamrisk_limit_use{measure="es"}) > 1
          and on (portfolio) streamrisk:live
          unless (streamrisk:catching_up unless on (portfolio) ALERTS{alertname="EsLimitExceeded"})
        keep_firing_for: 10m
        labels: { severity: critical }
        annotations:
          summary: >-
            Tomorrow's ES of {{ $labels.portfolio }} is {{ $value | humanizePercentage }} of its limit.
          description: *latest_close
          portfolio_url: *portfolio_url
          runbook_url: &eslimitexceeded >-
            {{ query "streamrisk:url" | first | label "url" }}/runbook#eslimitexceeded
          runbook: *eslimitexceeded

      - alert: StressLimitExceeded
        expr: |
          max by (portfolio, scenario) (streamrisk_limit_use{measure="stress"}) > 1
          and on (portfolio) streamrisk:live
          unless on (portfolio) (
            streamrisk:catching_up unless on (portfolio) ALERTS{alertname="StressLimitExceeded"}
          )
        keep_firing_for: 10m
        labels: { severity: critical }
        annotations:
          summary: >-
            The loss of {{ $labels.portfolio }} in {{ or $labels.scenario "its worst named scenario" }}
            is {{ $value | humanizePercentage }} of its limit.
          description: *latest_close
          portfolio_url: *portfolio_url
          runbook_url: &stresslimitexceeded >-
            {{ query "streamrisk:url" | first | label "url" }}/runbook#stresslimitexceeded
          runbook: *stresslimitexceeded

      - alert: LimitNear
        expr: |
          max by (portfolio, measure, scenario) (streamrisk_limit_use) <= 1
            > on (portfolio) group_left () min by (portfolio) (streamrisk_limit_warning)
          and on (portfolio) streamrisk:live
          unless on (portfolio) (
            streamrisk:catching_up unless on (portfolio) ALERTS{alertname="LimitNear"}
          )
        keep_firing_for: 10m
        labels: { severity: warning }
        annotations:
          summary: >-
            {{ $labels.portfolio }} has used {{ $value | humanizePercentage }} of its
            {{ $labels.measure }} limit{{ with $labels.scenario }} in {{ . }}{{ end }}.
          portfolio_url: *portfolio_url
          runbook_url: &limitnear >-
            {{ query "streamrisk:url" | first | label "url" }}/runbook#limitnear
          runbook: *limitnear

      # A reload brings a new limit a little before the stress test that it is on.
      - alert: LimitUnchecked
        expr: |
          min by (portfolio, measure, scenario) (streamrisk_limit_unchecked) == 1
        for: 30m
        keep_firing_for: 10m
        labels: { severity: warning }
        annotations:
          summary: >-
            The {{ $labels.measure }} limit of {{ $labels.portfolio }}{{ with $labels.scenario }} in {{ . }}{{ end }}
            cannot be checked, since its figure is missing or incomplete.
          portfolio_url: *portfolio_url
          runbook_url: &limitunchecked >-
            {{ query "streamrisk:url" | first | label "url" }}/runbook#limitunchecked
          runbook: *limitunchecked

      - alert: StressIncomplete
        expr: |
          (
            max by (portfolio) (streamrisk_stress_failing) == 1
            or max by (portfolio) (streamrisk_stress_left_out) > 0
          )
          and on (portfolio) streamrisk:live
        for: 15m
        keep_firing_for: 10m
        labels: { severity: warning }
        annotations:
          summary: >-
            A stress test of {{ $labels.portfolio }} has failed, or has left out a risk factor.
          portfolio_url: *portfolio_url
          runbook_url: &stressincomplete >-
            {{ query "streamrisk:url" | first | label "url" }}/runbook#stressincomplete
          runbook: *stressincomplete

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
          portfolio_url: *portfolio_url
          runbook_url: &calibrationdrifting >-
            {{ query "streamrisk:url" | first | label "url" }}/runbook#calibrationdrifting
          runbook: *calibrationdrifting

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
          portfolio_url: *portfolio_url
          runbook_url: &redbeforecalibration >-
            {{ query "streamrisk:url" | first | label "url" }}/runbook#redbeforecalibration
          runbook: *redbeforecalibration

      - alert: ImplausibleVar
        expr: |
          max by (portfolio) (streamrisk_implausible_var) == 1
          and on (portfolio) streamrisk:live
        keep_firing_for: 10m
        labels: { severity: warning }
        annotations:
          summary: >-
            The VaR of {{ $labels.portfolio }} is far from two plain estimates.
          portfolio_url: *portfolio_url
          runbook_url: &implausiblevar >-
            {{ query "streamrisk:url" | first | label "url" }}/runbook#implausiblevar
          runbook: *implausiblevar

      - alert: PeggedInstrument
        expr: |
          max by (portfolio) (streamrisk_flags{kind="pegged"}) > 0
          and on (portfolio) streamrisk:live
        keep_firing_for: 10m
        labels: { severity: warning }
        annotations:
          summary: >-
            {{ $labels.portfolio }} holds something pegged, whose risk its VaR cannot see
            {{- range $i, $each := query (printf
            "max by (symbol) (streamrisk_flagged_symbol{portfolio=%q, kind=~%q})" $labels.portfolio
            "pegged"
            ) | sortByLabel "symbol" }}{{ if $i }},{{ else }}:{{ end }} {{ $each.Labels.symbol }}{{ end }}.
          portfolio_url: *portfolio_url
          runbook_url: &peggedinstrument >-
            {{ query "streamrisk:url" | first | label "url" }}/runbook#peggedinstrument
          runbook: *peggedinstrument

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
          portfolio_url: *portfolio_url
          runbook_url: &inputmisread >-
            {{ query "streamrisk:url" | first | label "url" }}/runbook#inputmisread
          runbook: *inputmisread

      # A section may be written a little before its first price arrives.
      - alert: SettingsInDoubt
        expr: max(streamrisk_input_warnings) > 0
        for: 1h
        keep_firing_for: 10m
        labels: { severity: warning }
        annotations:
          summary: >-
            A section of the settings, a currency or a tag may not mean what was intended.
          runbook_url: &settingsindoubt >-
            {{ query "streamrisk:url" | first | label "url" }}/runbook#settingsindoubt
          runbook: *settingsindoubt

      # Nothing falls due while the markets are closed: see streamrisk_forecast_stale.
      - alert: ForecastStale
        expr: min by (portfolio) (streamrisk_forecast_stale) == 1
        for: 30m
        keep_firing_for: 10m
        labels: { severity: critical }
        annotations:
          summary: >-
            {{ $labels.portfolio }} has no forecast from the close that is due.
          description: *latest_close
          portfolio_url: *portfolio_url
          runbook_url: &forecaststale >-
            {{ query "streamrisk:url" | first | label "url" }}/runbook#forecaststale
          runbook: *forecaststale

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
            {{ $labels.portfolio }} closed with a price that is missing or frozen
            {{- range $i, $each := query (printf
            "max by (symbol) (streamrisk_flagged_symbol{portfolio=%q, kind=~%q})" $labels.portfolio
            "carried_price|frozen_price|missing_day|factor_dropped|unvalued_position|repeated_day|not_daily|suspected_delisting"
            ) | sortByLabel "symbol" }}{{ if $i }},{{ else }}:{{ end }} {{ $each.Labels.symbol }}{{ end }}.
          portfolio_url: *portfolio_url
          runbook_url: &pricesmissing >-
            {{ query "streamrisk:url" | first | label "url" }}/runbook#pricesmissing
          runbook: *pricesmissing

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
            {{ $labels.portfolio }} closed with what may be a split, a bad tick or a wrong date
            {{- range $i, $each := query (printf
            "max by (symbol) (streamrisk_flagged_symbol{portfolio=%q, kind=~%q})" $labels.portfolio
            "price_jump|suspected_split|suspected_bad_tick|stray_date|shifted_dates"
            ) | sortByLabel "symbol" }}{{ if $i }},{{ else }}:{{ end }} {{ $each.Labels.symbol }}{{ end }}.
          portfolio_url: *portfolio_url
          runbook_url: &pricesuspect >-
            {{ query "streamrisk:url" | first | label "url" }}/runbook#pricesuspect
          runbook: *pricesuspect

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
            Only some prices of an instrument in {{ $labels.portfolio }} were rescaled
            {{- range $i, $each := query (printf
            "max by (symbol) (streamrisk_flagged_symbol{portfolio=%q, kind=~%q})" $labels.portfolio
            "readjusted_prices"
            ) | sortByLabel "symbol" }}{{ if $i }},{{ else }}:{{ end }} {{ $each.Labels.symbol }}{{ end }}.
          portfolio_url: *portfolio_url
          runbook_url: &pricesreadjusted >-
            {{ query "streamrisk:url" | first | label "url" }}/runbook#pricesreadjusted
          runbook: *pricesreadjusted

      - alert: CalendarEnding
        expr: |
          max by (portfolio) (streamrisk_flags{kind="calendar_ending"}) > 0
          and on (portfolio) streamrisk:live
        keep_firing_for: 10m
        labels: { severity: warning }
        annotations:
          summary: >-
            A calendar of {{ $labels.portfolio }} is about to run out of holidays, or has.
          portfolio_url: *portfolio_url
          runbook_url: &calendarending >-
            {{ query "streamrisk:url" | first | label "url" }}/runbook#calendarending
          runbook: *calendarending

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
          portfolio_url: *portfolio_url
          runbook_url: &desklimitbreached >-
            {{ query "streamrisk:url" | first | label "url" }}/runbook#desklimitbreached
          runbook: *desklimitbreached

      - alert: AttributionFailing
        expr: |
          max by (portfolio) (streamrisk_attribution_zone) > 0
          and on (portfolio) streamrisk:live
        keep_firing_for: 10m
        labels: { severity: warning }
        annotations:
          summary: >-
            The P&L that is modelled for {{ $labels.portfolio }} does not follow the desk's own.
          portfolio_url: *portfolio_url
          runbook_url: &attributionfailing >-
            {{ query "streamrisk:url" | first | label "url" }}/runbook#attributionfailing
          runbook: *attributionfailing

      - alert: RefitsFailing
        expr: |
          max by (portfolio) (streamrisk_refit_failing) == 1
          and on (portfolio) streamrisk:live
        keep_firing_for: 10m
        labels: { severity: warning }
        annotations:
          summary: >-
            A model of {{ $labels.portfolio }} is running on old parameters.
          portfolio_url: *portfolio_url
          runbook_url: &refitsfailing >-
            {{ query "streamrisk:url" | first | label "url" }}/runbook#refitsfailing
          runbook: *refitsfailing

      - alert: PortfolioFailing
        expr: max by (portfolio) (streamrisk_portfolio_failing) == 1
        for: 5m
        keep_firing_for: 15m
        labels: { severity: critical }
        annotations:
          summary: >-
            An error keeps {{ $labels.portfolio }} from closing its days.
          description: *latest_close
          portfolio_url: *portfolio_url
          runbook_url: &portfoliofailing >-
            {{ query "streamrisk:url" | first | label "url" }}/runbook#portfoliofailing
          runbook: *portfoliofailing

      - alert: MessagesRejected
        expr: time() - max(streamrisk_last_rejected_timestamp_seconds) < 3600
        keep_firing_for: 10m
        labels: { severity: warning }
        annotations:
          summary: >-
            Messages on the price topic were rejected.
          runbook_url: &messagesrejected >-
            {{ query "streamrisk:url" | first | label "url" }}/runbook#messagesrejected
          runbook: *messagesrejected

      - alert: FeedGap
        expr: time() - max(streamrisk_last_feed_gap_timestamp_seconds) < 2 * 3600
        keep_firing_for: 10m
        labels: { severity: critical }
        annotations:
          summary: >-
            Part of the price topic was lost before it was read.
          runbook_url: &feedgap >-
            {{ query "streamrisk:url" | first | label "url" }}/runbook#feedgap
          runbook: *feedgap

      - alert: FeedInDoubt
        expr: max by (kind) (streamrisk_feed_warnings) > 0
        keep_firing_for: 10m
        labels: { severity: warning }
        annotations:
          summary: >-
            {{ if eq $labels.kind "compaction" }}Compaction may erase messages from the price
            topic.{{ else }}The producers' clocks disagree on which message is the newer.{{ end }}
          runbook_url: &feedindoubt >-
            {{ query "streamrisk:url" | first | label "url" }}/runbook#feedindoubt
          runbook: *feedindoubt

      - alert: ReloadFailed
        expr: max(streamrisk_reload_failed) == 1
        labels: { severity: warning }
        annotations:
          summary: >-
            The settings file was refused, and a daemon goes on with its old settings.
          runbook_url: &reloadfailed >-
            {{ query "streamrisk:url" | first | label "url" }}/runbook#reloadfailed
          runbook: *reloadfailed

      # A busy topic always has messages waiting, so what counts is how long they wait.
      - alert: ConsumerLagging
        expr: min(streamrisk_consumer_lag_seconds) > 300
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: >-
            The price topic was last read to its end {{ $value | humanizeDuration }} ago.
          runbook_url: &consumerlagging >-
            {{ query "streamrisk:url" | first | label "url" }}/runbook#consumerlagging
          runbook: *consumerlagging

      - alert: BrokerUnreachable
        expr: max(streamrisk_broker_up) == 0
        for: 5m
        keep_firing_for: 15m
        labels: { severity: critical }
        annotations:
          summary: >-
            The monitor cannot read the price topic, and closes no days.
          runbook_url: &brokerunreachable >-
            {{ query "streamrisk:url" | first | label "url" }}/runbook#brokerunreachable
          runbook: *brokerunreachable

      - alert: StoreUnreachable
        expr: max(streamrisk_store_up) == 0
        for: 5m
        keep_firing_for: 15m
        labels: { severity: critical }
        annotations:
          summary: >-
            The monitor cannot read its database, and its figures are frozen.
          runbook_url: &storeunreachable >-
            {{ query "streamrisk:url" | first | label "url" }}/runbook#storeunreachable
          runbook: *storeunreachable

      - alert: MonitorDown
        expr: absent(up{job="streamrisk"} == 1)
        for: 5m
        keep_firing_for: 15m
        labels: { severity: critical }
        annotations:
          summary: >-
            No streamrisk daemon is answering.
          description: >-
            The daemon serves the runbook, so here are its steps. Read the end of its log, with
            `docker compose logs streamrisk` or `journalctl -u streamrisk`. Exit status 2 means bad
            settings, and the last line says which. Then start it, and wait for /readyz.
          runbook_url: &monitordown >-
            {{ query "streamrisk:url" | first | label "url" }}/runbook#monitordown
          runbook: *monitordown

      - alert: ReplicaDown
        expr: (up{job="streamrisk"} == 0 or streamrisk_ready == 0) and on () max(streamrisk_ready) == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: >-
            The replica {{ $labels.instance }} is down or not ready; others have its work.
          runbook_url: &replicadown >-
            {{ query "streamrisk:url" | first | label "url" }}/runbook#replicadown
          runbook: *replicadown
