package main

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/spf13/cobra"

	"github.com/dsauth-go/dsauth/internal/condition"
	"github.com/dsauth-go/dsauth/internal/jsonval"
	"github.com/dsauth-go/dsauth/permissions"
	"github.com/dsauth-go/dsauth/permissions/grants"
	"github.com/dsauth-go/dsauth/permissions/store"
)

// filterFlags describe the app's query.
type filterFlags struct {
	dialect                        string
	columns                        []string
	organization, creator, private string
	firstParameter                 int
}

func filterCommand() *cobra.Command {
	c := command("filter ACTION", "Print the SQL condition for the resources that an actor may act on",
		`dsauth filter view-project --config policy.yaml --store auth.db --actor '{"id": "ann"}' \`+"\n"+
			`  --dialect postgres --column workspace --column "'projects'" --column integer:id`, nil)
	c.Long = c.Short + `, as {"where": "...", "args": [...]}.` + "\nAn expression goes into the SQL as it is, so never take one from a request."
	c.ValidArgsFunction = completeActions
	asking := addPolicyFlags(c)
	var f filterFlags
	requiredFlag(c, &f.dialect, "dialect", "sqlite or postgres", string(permissions.SQLite), string(permissions.PostgreSQL))
	flags := c.Flags()
	flags.StringArrayVar(&f.columns, "column", nil, "where the query has a segment, as `[integer:|uuid:]EXPR`; one for each segment, in order")
	flags.StringVar(&f.organization, "organization-column", "", "for an action on datasets, the `EXPR` of a dataset's organization")
	flags.StringVar(&f.creator, "creator-column", "", "for an action on datasets, the `EXPR` of its creator")
	flags.StringVar(&f.private, "private-column", "", "for an action on datasets, the boolean `EXPR` of its privacy")
	flags.IntVar(&f.firstParameter, "first-parameter", 0, "the `NUMBER` of the first parameter, for a query that has others before it")
	c.MarkFlagsRequiredTogether("organization-column", "creator-column", "private-column")
	c.RunE = func(c *cobra.Command, args []string) error {
		return asking.withPolicy(c, func(_ *store.Store, p *policy, actor permissions.Actor) error {
			return printFilter(c, p, actor, args[0], f)
		})
	}
	return c
}

func printFilter(c *cobra.Command, p *policy, actor permissions.Actor, actionName string, f filterFlags) error {
	action, err := p.action(actionName)
	if err != nil {
		return err
	}
	if action.Depth != permissions.AnyDepth && action.Depth != len(f.columns) {
		return fmt.Errorf("%s takes a resource of depth %d, so give --column that many times, not %d", action.Name, action.Depth, len(f.columns))
	}
	query, err := f.query()
	if err != nil {
		return err
	}
	actor, err = p.complete(c.Context(), actor)
	if err != nil {
		return err
	}
	filter, err := p.checker.Filter(c.Context(), actor, action.Name)
	if err != nil {
		return err
	}
	where, args, err := filter.SQL(query)
	if errors.Is(err, condition.ErrNoDatasetColumns) {
		return errors.New("this action needs a dataset's columns: give --organization-column, --creator-column and --private-column")
	}
	if err != nil {
		return err
	}
	answer, err := jsonval.Encode(struct {
		Where string `json:"where"`
		Args  []any  `json:"args"`
	}{where, append([]any{}, args...)})
	if err != nil {
		return err
	}
	c.Printf("%s\n", answer)
	return nil
}

func (f filterFlags) query() (permissions.SQL, error) {
	query := permissions.SQL{
		Dialect:        permissions.Dialect(f.dialect),
		FirstParameter: f.firstParameter,
		Dataset:        permissions.DatasetColumns{Organization: parseColumn(f.organization), Creator: parseColumn(f.creator), Private: f.private},
	}
	if query.Dialect != permissions.SQLite && query.Dialect != permissions.PostgreSQL {
		return query, fmt.Errorf("--dialect must be %s or %s", permissions.SQLite, permissions.PostgreSQL)
	}
	for i, text := range f.columns {
		if _, expression := cutColumnType(text); strings.TrimSpace(expression) == "" {
			return query, fmt.Errorf("--column number %d has no expression", i+1)
		}
		query.Segments = append(query.Segments, parseColumn(text))
	}
	return query, nil
}

// cutColumnType splits "integer:id". It leaves PostgreSQL's cast of a column that is so named, "uuid::text", whole.
func cutColumnType(text string) (columnType, expression string) {
	columnType, expression, found := strings.Cut(text, ":")
	if !found || strings.HasPrefix(expression, ":") || columnType != "text" && columnType != "integer" && columnType != "uuid" {
		return "text", text
	}
	return columnType, expression
}

var sqlString = regexp.MustCompile(`^'((?:[^']|'')*)'$`)

// parseColumn takes a string in SQL's quotes for a literal segment, which spares the database comparing it.
func parseColumn(text string) permissions.Column {
	columnType, expression := cutColumnType(text)
	switch columnType {
	case "integer":
		return permissions.IntegerColumn(expression)
	case "uuid":
		return permissions.UUIDColumn(expression)
	}
	if quoted := sqlString.FindStringSubmatch(expression); quoted != nil {
		return permissions.Literal(strings.ReplaceAll(quoted[1], "''", "'"))
	}
	return permissions.TextColumn(expression)
}

func whoCommand() *cobra.Command {
	c := command("who ACTION [SEGMENT...]", "List those whom grants allow an action on a resource",
		"dsauth who view-project acme projects 7 --config policy.yaml --store auth.db", nil)
	c.Long = c.Short + ".\nOnly grants are searched. With --actor, it shows what that actor may see of the list."
	c.ValidArgsFunction = completeActions
	c.Args = func(c *cobra.Command, args []string) error {
		if len(args) == 0 {
			return usageError(c)
		}
		return nil
	}
	asking := addPolicyFlags(c)
	c.RunE = func(c *cobra.Command, args []string) error {
		if err := needRoles(c); err != nil {
			return err
		}
		return asking.withPolicy(c, func(s *store.Store, p *policy, actor permissions.Actor) error {
			return printWho(c, s, p, actor, args[0], args[1:])
		})
	}
	return c
}

func printWho(c *cobra.Command, s *store.Store, p *policy, asker permissions.Actor, actionName string, resource []string) error {
	if s == nil {
		return errNoStoreNamed
	}
	action, err := p.action(actionName)
	if err != nil {
		return err
	}
	warnIfOneSegment(c, action, resource)
	manager := s.Grants().Operator(p.checker)
	if c.Flag("actor").Changed {
		asker, err = p.complete(c.Context(), asker)
		if err != nil {
			return err
		}
		manager = s.Grants().As(p.checker, asker)
	}
	audience, err := manager.Who(c.Context(), action.Name, resource...)
	if err != nil {
		return err
	}
	for _, reached := range audience.Reached {
		c.Printf("%s %s\n", reached.Who, through(reached.Holding))
	}
	c.PrintErrln("note:", audience.Note)
	return nil
}

// through says by which grant, and by way of which teams, someone is reached.
func through(h grants.Holding) string {
	text := fmt.Sprintf("through %s at %s%s", h.Role, showScope(h.Scope), until(h.Expires))
	for _, team := range h.Teams {
		text += ", in " + team.String()
	}
	return text
}
