package main

import (
	"context"
	"errors"
	"slices"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/dsauth-go/dsauth/permissions"
	"github.com/dsauth-go/dsauth/permissions/config"
	"github.com/dsauth-go/dsauth/permissions/orgs"
	"github.com/dsauth-go/dsauth/permissions/roles"
	"github.com/dsauth-go/dsauth/permissions/store"
)

func addConfigFlag(flags *pflag.FlagSet, usage string) {
	flags.String("config", "", usage)
	must(cobra.MarkFlagFilename(flags, "config", "yaml", "yml", "json"))
}

const ownActionsHint = "the app's own are known from `actions:` in --config"

// A policy decides as an app would that has the file of --config, roles and organizations.
type policy struct {
	checker *permissions.Checker
	roles   *roles.Directory
}

// newPolicy takes roles and organizations from s, or has empty ones if s is nil.
func newPolicy(c *cobra.Command, s *store.Store, cfg permissions.Config) (*policy, error) {
	var file permissions.Rule
	if f := c.Flag("config"); f != nil && f.Changed {
		var err error
		if file, err = config.Load(f.Value.String()); err != nil {
			return nil, err
		}
		cfg.Rules = []permissions.Rule{file}
	}
	p := &policy{roles: roles.New()}
	if s == nil {
		cfg.Rules = append(cfg.Rules, emptyRules(file)...)
	} else {
		p.roles = s.Roles()
		cfg.Rules = append(cfg.Rules, p.roles, s.Orgs().Rule(orgs.Config{Dataset: datasetOf}))
	}
	cfg.Logger = logger(c)
	var err error
	p.checker, err = permissions.New(cfg)
	return p, err
}

// emptyRules make the actions of roles and organizations known. A file that takes one of their
// names for an action of its own belongs to an app without that rule, so the rule is left out.
func emptyRules(file permissions.Rule) (rules []permissions.Rule) {
	var own []permissions.Action
	if d, ok := file.(permissions.Declarer); ok {
		own = d.Declare().Actions
	}
	for _, rule := range []permissions.Declarer{roles.New(), orgs.New().Rule(orgs.Config{Dataset: datasetOf})} {
		clashes := slices.ContainsFunc(rule.Declare().Actions, func(a permissions.Action) bool {
			return slices.ContainsFunc(own, func(o permissions.Action) bool { return a.Name == o.Name || a.Name == o.Abbr })
		})
		if !clashes {
			rules = append(rules, rule)
		}
	}
	return rules
}

type datasetKey struct{}

// datasetOf returns the dataset that the question came with.
func datasetOf(ctx context.Context, _ string) (*orgs.Dataset, error) {
	if dataset, _ := ctx.Value(datasetKey{}).(*orgs.Dataset); dataset != nil {
		return dataset, nil
	}
	return nil, errors.New(`not found; describe it with --dataset, or "dataset" in a batch`)
}

func completeActions(c *cobra.Command, args []string, _ string) (names []string, _ cobra.ShellCompDirective) {
	if p, err := newPolicy(c, nil, permissions.Config{}); err == nil && len(args) == 0 {
		for _, a := range p.checker.Actions() {
			names = append(names, a.Name)
		}
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}

func lintCommand() *cobra.Command {
	c := command("lint", "List a config file's errors and warnings", "dsauth lint --config datasette.yaml", lint)
	c.Long = c.Short + ", as file:line.\nIt exits with 1 if there is an error; warnings alone give 0."
	addConfigFlag(c.Flags(), "the file to check")
	must(c.MarkFlagRequired("config"))
	return c
}

func lint(c *cobra.Command, _ []string) error {
	path := c.Flag("config").Value.String()
	file, _ := config.Load(path) // Lint reports any error
	problems, err := config.Lint(path, permissions.Config{Rules: emptyRules(file)})
	for _, p := range problems {
		if c.Println(p); !p.Warning {
			err = errNo
		}
	}
	return err
}
