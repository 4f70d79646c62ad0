<?xml version="1.0" encoding="UTF-8"?>
{%- set judged = report.rules|selectattr("judged")|list + report.rules|rejectattr("judged")|selectattr("fails")|list %}
{%- set failures = judged|selectattr("fails")|list|length %}
{%- set skipped = judged|rejectattr("fails")|rejectattr("state", "in", ["failed", "passed"])|list|length %}
{%- set errors = 1 if report.verdict == "nothing-to-judge" else 0 %}
<testsuites name="bustap" tests="{{ judged|length + 1 }}" failures="{{ failures }}" errors="{{ errors }}" skipped="{{ skipped }}">
  <testsuite name="{{ report.capture.name }}" tests="{{ judged|length + 1 }}" failures="{{ failures }}" errors="{{ errors }}" skipped="{{ skipped }}">
    <properties>
      <property name="verdict" value="{{ report.headline }}"/>
      <property name="coverage" value="{{ report.coverage.tested }} of {{ report.coverage.requirements }}"/>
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
      <properties>
        <property name="requirement" value="{{ rule.requirement }}"/>
        <property name="clause" value="{{ rule.clause }}"/>
      </properties>
      {%- if rule.state in ["failed", "passed"] or rule.fails %}
      {%- set element = "failure" if rule.fails else "system-out" %}
      <{{ element }}{% if element == "failure" %} type="{{ rule.rule }}" message="{{ rule.requirement }}: {{ rule.evidence[0].message if rule.evidence else "required, but " ~ rule.detail }}"{% endif %}>{{ rule.requirement }}: {{ rule.detail }}{% if rule.evidence %} ({{ rule.severity }}){% endif %}. Basis: {{ rule.clause }}.
{%- for evidence in rule.evidence %}
At {{ evidence.place }}: {{ evidence.message }}
{%- for frame in evidence.frames %}
  {{ frame.role }} {{ frame.hex }}
{%- endfor %}
{%- endfor %}</{{ element }}>
      {%- else %}
      <skipped message="{{ rule.state|replace("-", " ") }}: {{ rule.requirement }}: {{ rule.detail }}"/>
      {%- endif %}
    </testcase>
    {%- endfor %}
  </testsuite>
</testsuites>
