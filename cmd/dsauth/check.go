package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/spf13/cobra"

	"github.com/dsauth-go/dsauth/internal/jsonval"
	"github.com/dsauth-go/dsauth/permissions"
	"github.com/dsauth-go/dsauth/permissions/orgs"
	"github.com/dsauth-go/dsauth/permissions/store"
)

// A question is one check, from the command line or a line of a batch.
type question struct {
	Actor    permissions.Actor
	Action   string
	Resource []string
	Dataset  jsontext.Value
	Expect   *bool
}

func checkCommand() *cobra.Command {
	c := command("check ACTION [SEGMENT...]", "Decide a check, and say why",
		"dsauth check --config datasette.yaml --actor '{\"id\": \"ann\"}' view-table docs reports\n"+
			"dsauth check --store auth.db --actor '{\"id\": \"ann\"}' --dataset '{\"organization\": \"acme\", \"private\": true}' view-dataset sales\n"+
			"dsauth check --config datasette.yaml --batch policy-tests.jsonl", nil)
	c.Long = c.Short + `. It exits with 0 if allowed, 1 if denied, and 2 on an error.

A batch has one question a line, and gets one answer a line:

  {"actor": {"id": "ann"}, "action": "view-table", "resource": ["docs", "reports"], "expect": true}

It exits with 1 if an "expect" is missed, and otherwise with 2 if a line is bad.`
	var cfg permissions.Config
	flags := c.Flags()
	addConfigFlag(flags, "a datasette.yaml or datasette.json")
	addStoreFlag(flags)
	flags.BoolVar(&cfg.Root, "root", false, "switch root on")
	flags.BoolVar(&cfg.Settings.DefaultDeny, "default-deny", false, "make every default deny")
	actor := flags.String("actor", "null", "the actor as `JSON`; null is anonymous")
	dataset := flags.String("dataset", "", "the dataset's organization, private and creator, as `JSON`")
	batch := flags.String("batch", "", "read questions from `FILE`, or - for standard input")
	c.MarkFlagsMutuallyExclusive("batch", "actor")
	c.MarkFlagsMutuallyExclusive("batch", "dataset")
	c.ValidArgsFunction = completeActions
	c.Args = func(c *cobra.Command, args []string) error {
		if c.Flag("batch").Changed == (len(args) > 0) {
			return errors.New("give either ACTION [SEGMENT...] or --batch FILE")
		}
		return nil
	}
	c.RunE = func(c *cobra.Command, args []string) error {
		check := func(s *store.Store) error {
			p, err := newPolicy(c, s, cfg)
			if err != nil {
				return err
			}
			if len(args) == 0 {
				return readInput(c, *batch, func(in io.Reader) error { return checkBatch(c, p, in) })
			}
			q := question{Action: args[0], Resource: args[1:], Dataset: []byte(*dataset)}
			if err := q.Actor.UnmarshalJSON([]byte(*actor)); err != nil {
				return fmt.Errorf(`--actor takes JSON such as '{"id": "ann"}': %w`, err)
			}
			return checkOne(c, p, q)
		}
		if _, set := storeLocation(c); set {
			return withStore(c, mustExist, check)
		}
		return check(nil)
	}
	return c
}

func (p *policy) answer(ctx context.Context, q question) (permissions.Explanation, error) {
	if len(q.Dataset) > 0 && q.Dataset.Kind() != 'n' {
		var d struct {
			Organization string         `json:"organization"`
			Private      bool           `json:"private"`
			Creator      jsontext.Value `json:"creator"` // a string or an integer
		}
		if err := json.Unmarshal(q.Dataset, &d, json.RejectUnknownMembers(true)); err != nil {
			return permissions.Explanation{}, fmt.Errorf(`a dataset is {"organization": TEXT, "private": BOOLEAN, "creator": ID}: %w`, err)
		}
		creator, _ := jsonval.Decode(d.Creator) // nil if absent
		ctx = context.WithValue(ctx, datasetKey{},
			&orgs.Dataset{Organization: d.Organization, Private: d.Private, Creator: permissions.Actor{"id": creator}.ID()})
	}
	actor, err := p.roles.CompleteActor(ctx, q.Actor)
	if err != nil {
		return permissions.Explanation{}, err
	}
	return p.checker.Explain(ctx, actor, q.Action, q.Resource...)
}

func verdict(allowed bool) string {
	if allowed {
		return "allowed"
	}
	return "denied"
}

func checkOne(c *cobra.Command, p *policy, q question) error {
	action, err := p.checker.Action(q.Action)
	if err != nil {
		return fmt.Errorf("%w (%s)", err, ownActionsHint)
	}
	if action.Depth == permissions.AnyDepth && len(q.Resource) == 1 && strings.Contains(q.Resource[0], "/") {
		warnf(c, "%q is one segment; give each segment of a path as an argument of its own", q.Resource[0])
	}
	why, err := p.answer(c.Context(), q)
	if err != nil {
		return err
	}
	c.Printf("%s\nstep %d (%s): %s\n", verdict(why.Allowed), why.Step, why.Step, why.Reason)
	_, hasStore := storeLocation(c)
	table := tabwriter.NewWriter(c.OutOrStdout(), 0, 0, 2, ' ', 0)
	for _, f := range why.Findings {
		if f.Effect != "" || hasStore || f.Rule == c.Flag("config").Value.String() { // not the silence of empty rules
			asked := strings.Join(append([]string{f.Action}, f.Resource...), " ")
			fmt.Fprintf(table, "  %s\t%s\t%s\n", asked, cmp.Or(f.Effect, "no opinion"), cmp.Or(f.Reason, f.Rule))
		}
	}
	if err = table.Flush(); err == nil && !why.Allowed {
		err = errNo
	}
	return err
}
