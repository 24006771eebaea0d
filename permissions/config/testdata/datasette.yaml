# A file as a Datasette user would write it.
title: Café accounts
allow:
  id: [ann, zoë, 7]
  roles: staff
settings:
  default_allow_sql: off
  sql_time_limit_ms: 3500
  max_signed_tokens_ttl: 3600
plugins:
  datasette-acl: {alow: 1, permisions: 2, allow: []}
databases:
  docs:
    tables:
      reports: &private
        sort_desc: year
        allow: {id: zoë}
      salaries:
        <<: *private
        permissions:
          insert-row: {id: "*"}
      archive:
        allow: no
    queries:
      total: select count(*) from reports
      reports:
        sql: select * from reports
        allow: {id: ann}
