<?xml version="1.0" encoding="UTF-8"?>
{%- set judged = report.rules|selectattr("judged")|list %}
{%- set failures = judged|selectattr("state", "eq", "failed")|selectattr("severity", "eq", "error")|list|length %}
{%- set skipped = judged|rejectattr("state", "in", ["failed", "passed"])|list|length %}
{%- set errors = 1 if report.verdict == "nothing-to-judge" else 0 %}
<testsuites name="bustap" tests="{{ judged|length + 1 }}" failures="{{ failures }}" errors="{{ errors }}" skipped="{{ skipped }}">
  <testsuite name="{{ report.capture.name }}" tests="{{ judged|length + 1 }}" failures="{{ failures }}" errors="{{ errors }}" skipped="{{ skipped }}">
    <properties>
      <property name="verdict" value="{{ report.headline }}"/>
      <property name="conditions" value="{{ report.capture.conditions }}"/>
      {%- if report.capture.sha256 %}
      <property name="sha256" value="{{ report.capture.sha256 }}"/>
      {%- endif %}
      {%- for rule in report.waived %}
      <property name="waived" value="{{ rule }}"/>
      {%- endfor %}
    </properties>
    <testcase classname="capture" name="traffic-heard">{% if errors %}<error message="{{ report.headline }}"/>{% endif %}</testcase>
    {%- for rule in judged %}
    <testcase classname="{{ rule.blame }}" name="{{ rule.rule }}">
      {%- if rule.state == "failed" %}
      {%- set element = "failure" if rule.severity == "error" else "system-out" %}
      <{{ element }}{% if element == "failure" %} type="{{ rule.rule }}" message="{{ rule.evidence[0].message }}"{% endif %}>{{ rule.severity }}: {{ rule.detail }}. See {{ rule.clause }}.
{%- for evidence in rule.evidence %}
At {{ evidence.place }}: {{ evidence.message }}
{%- for frame in evidence.frames %}
  {{ frame.role }} {{ frame.hex }}
{%- endfor %}
{%- endfor %}</{{ element }}>
      {%- elif rule.state != "passed" %}
      <skipped message="{{ rule.state|replace("-", " ") }}: {{ rule.detail }}"/>
      {%- endif %}
    </testcase>
    {%- endfor %}
  </testsuite>
</testsuites>
