# Who may do what with the tables. docs/config.md describes the format.
settings:
  default_allow_sql: false
actions:
  impersonate: {}                     # takes no resource
permissions:
  debug-menu: {id: root}
  impersonate: {id: [root, ann]}
databases:
  docs:
    tables:
      documents:                      # anyone may look, and anyone signed in may add
        permissions:
          insert-row: {id: "*"}
      reports:
        allow: {id: root, roles: staff}
        permissions:
          insert-row: {id: root, roles: staff}
  bakery:
    allow: {id: "*"}                  # anyone signed in may look; only root may add
