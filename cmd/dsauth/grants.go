package main

import (
	"errors"
	"fmt"
	"net/url"

	"github.com/spf13/cobra"

	"github.com/dsauth-go/dsauth/permissions"
	"github.com/dsauth-go/dsauth/permissions/grants"
	"github.com/dsauth-go/dsauth/permissions/store"
)

func grantCommand() *cobra.Command {
	c := storeGroup("grant", "Manage grants: who has which of the app's roles, where",
		giveCommand(), takeCommand(), removeCommand(), listGrantsCommand(), deleteScopeCommand(), moveScopeCommand(),
		inviteCommand(), invitationsCommand(), withdrawCommand())
	c.Long = c.Short + `.

A HOLDER is user:ID, team:ROLE@SCOPE, signed-in or anyone. A SCOPE is its segments joined by "/", and "" is
the whole site. Percent-encode any %, / or @ inside a segment or a team's role.
The roles are those under scoped_roles in --config.`
	return c
}

// needRoles refuses a command that cannot work without the app's roles.
func needRoles(c *cobra.Command) error {
	if pathOf(c, "config") == "" {
		return fmt.Errorf("%q needs the app's roles: give --config, a file that has them under scoped_roles", c.CommandPath())
	}
	return nil
}

// withGrants calls use with the manager that --as asks for. With no config, the operator's knows no roles.
func withGrants(c *cobra.Command, mode openMode, use func(grants.Manager) error) error {
	if c.Flag("as").Changed {
		if err := needRoles(c); err != nil {
			return err
		}
	}
	return withStore(c, mode, func(s *store.Store) error {
		checker, err := checkerIfConfig(c, s)
		if err != nil {
			return err
		}
		if !c.Flag("as").Changed {
			return use(s.Grants().Operator(checker))
		}
		actor, err := completedAs(c, s)
		if err != nil {
			return err
		}
		return use(s.Grants().As(checker, actor))
	})
}

// withRoles is withGrants for a command that gives or takes a role.
func withRoles(c *cobra.Command, mode openMode, use func(grants.Manager) error) error {
	if err := needRoles(c); err != nil {
		return err
	}
	return withGrants(c, mode, use)
}

// checkerIfConfig returns nil without --config: a checker would then take every stored role for undeclared.
func checkerIfConfig(c *cobra.Command, s *store.Store) (*permissions.Checker, error) {
	if pathOf(c, "config") == "" {
		return nil, nil
	}
	p, err := newPolicy(c, s, permissions.Config{})
	if err != nil {
		return nil, err
	}
	return p.checker, nil
}

// A scopeFlag is the value of --at.
type scopeFlag struct{ scope permissions.Resource }

func (f *scopeFlag) Set(text string) (err error) {
	f.scope, err = grants.ParseScope(text)
	return err
}

func (f *scopeFlag) String() string { return grants.FormatScope(f.scope) }
func (f *scopeFlag) Type() string   { return "SCOPE" }

func addScopeFlag(c *cobra.Command) *scopeFlag {
	f := &scopeFlag{}
	c.Flags().Var(f, "at", `the scope, such as acme/projects/7; "" is the whole site`)
	return f
}

func requireScopeFlag(c *cobra.Command) *scopeFlag {
	f := addScopeFlag(c)
	must(c.MarkFlagRequired("at"))
	return f
}

// A holderFlag is the value of --to or --from.
type holderFlag struct {
	holder grants.Holder
	text   string
}

func (f *holderFlag) Set(text string) (err error) {
	f.text = text
	f.holder, err = grants.ParseHolder(text)
	return err
}

func (f *holderFlag) String() string { return f.text }
func (f *holderFlag) Type() string   { return "HOLDER" }

func addHolderFlag(c *cobra.Command, name string) *holderFlag {
	f := &holderFlag{}
	c.Flags().Var(f, name, "user:ID, team:ROLE@SCOPE, signed-in or anyone")
	return f
}

func giveCommand() *cobra.Command {
	c := command("give ROLE", "Give a role at a scope, or replace its expiry",
		"dsauth grant give owner --to user:ann --at acme --config policy.yaml\n"+
			"dsauth grant give guest --to team:member@globex --at acme/projects/7 -e 86400 --config policy.yaml --as ann", nil)
	to, at, ttl := addHolderFlag(c, "to"), requireScopeFlag(c), addLifetimeFlag(c)
	must(c.MarkFlagRequired("to"))
	c.RunE = func(c *cobra.Command, args []string) error {
		return withRoles(c, adding, func(m grants.Manager) error {
			return m.Give(c.Context(), grants.Grant{Holder: to.holder, Role: args[0], Scope: at.scope, Expires: ttl.end()})
		})
	}
	return c
}

func takeCommand() *cobra.Command {
	c := command("take ROLE", "Take one grant", "dsauth grant take member --from user:bo --at acme --config policy.yaml", nil)
	from, at := addHolderFlag(c, "from"), requireScopeFlag(c)
	must(c.MarkFlagRequired("from"))
	c.RunE = func(c *cobra.Command, args []string) error {
		return withRoles(c, removing, func(m grants.Manager) error {
			return m.Take(c.Context(), grants.Grant{Holder: from.holder, Role: args[0], Scope: at.scope})
		})
	}
	return c
}

func removeCommand() *cobra.Command {
	c := command("remove HOLDER", "Take all of a holder's grants at a scope and inside it", "dsauth grant remove user:bo --at acme --config policy.yaml", nil)
	at := requireScopeFlag(c)
	c.RunE = func(c *cobra.Command, args []string) error {
		holder, err := grants.ParseHolder(args[0])
		if err != nil {
			return err
		}
		return withRoles(c, removing, func(m grants.Manager) error { return m.Remove(c.Context(), holder, at.scope) })
	}
	return c
}

func listGrantsCommand() *cobra.Command {
	c := command("list", "List the grants at a scope, above it and inside it", "dsauth grant list --at acme\ndsauth grant list --to user:ann", nil)
	to, at := addHolderFlag(c, "to"), addScopeFlag(c)
	c.RunE = func(c *cobra.Command, _ []string) error {
		return withGrants(c, reading, func(m grants.Manager) error {
			listed, err := m.At(c.Context(), at.scope)
			for _, g := range listed {
				if !c.Flag("to").Changed || g.Holder == to.holder {
					c.Printf("%s\t%s\t%s%s\n", g.Holder, g.Role, showScope(g.Scope), until(g.Expires))
				}
			}
			return err
		})
	}
	return c
}

// showScope writes a scope as --at takes it.
func showScope(scope permissions.Resource) string {
	if len(scope) == 0 {
		return `""`
	}
	return grants.FormatScope(scope)
}

func deleteScopeCommand() *cobra.Command {
	return command("delete-scope SCOPE", "Delete the grants and invitations at a scope and inside it, and the grants to its teams",
		"dsauth grant delete-scope acme/projects/7", func(c *cobra.Command, args []string) error {
			scope, err := grants.ParseScope(args[0])
			if err != nil {
				return err
			}
			return withGrants(c, removing, func(m grants.Manager) error { return m.DeleteScope(c.Context(), scope) })
		})
}

func moveScopeCommand() *cobra.Command {
	return command("move-scope FROM TO", "Rename a scope in its grants, its invitations and the grants to its teams",
		"dsauth grant move-scope acme acme-corp", func(c *cobra.Command, args []string) error {
			from, fromErr := grants.ParseScope(args[0])
			to, toErr := grants.ParseScope(args[1])
			if err := errors.Join(fromErr, toErr); err != nil {
				return err
			}
			return withGrants(c, removing, func(m grants.Manager) error { return m.MoveScope(c.Context(), from, to) })
		})
}

func inviteCommand() *cobra.Command {
	c := command("invite ROLE", "Print the path of a link that gives a role to whoever accepts it",
		"dsauth grant invite member --at acme --for bo -e 86400 --config policy.yaml", nil)
	at, ttl := requireScopeFlag(c), addLifetimeFlag(c)
	c.Flag("expires-after").Usage = "the link works for this many seconds (default seven days)"
	invitee := c.Flags().String("for", "", "the `ID` of the only user who can accept")
	c.RunE = func(c *cobra.Command, args []string) error {
		if c.Flag("for").Changed && *invitee == "" { // as from an unset variable, which must not mean anyone
			return errors.New("--for is empty")
		}
		return withRoles(c, adding, func(m grants.Manager) error {
			token, err := m.Invite(c.Context(), grants.Invitation{Role: args[0], Scope: at.scope, For: *invitee, Expires: ttl.end()})
			if err == nil {
				c.Println("/-/invitation?token=" + url.QueryEscape(token))
			}
			return err
		})
	}
	return c
}

func invitationsCommand() *cobra.Command {
	c := command("invitations", "List the open invitations at a scope and inside it", "dsauth grant invitations --at acme", nil)
	at := addScopeFlag(c)
	c.RunE = func(c *cobra.Command, _ []string) error {
		return withGrants(c, reading, func(m grants.Manager) error {
			open, err := m.Invitations(c.Context(), at.scope)
			for _, i := range open {
				line := fmt.Sprintf("%s\t%s\t%s%s", i.ID, i.Role, showScope(i.Scope), until(i.Expires))
				if i.For != "" {
					line += " for " + i.For
				}
				if i.By != "" {
					line += " by " + i.By
				}
				c.Println(line)
			}
			return err
		})
	}
	return c
}

func withdrawCommand() *cobra.Command {
	return command("withdraw ID", "End an invitation, by its id in the list", "dsauth grant withdraw --config policy.yaml -- \"$ID\"",
		func(c *cobra.Command, args []string) error {
			return withRoles(c, removing, func(m grants.Manager) error { return m.Withdraw(c.Context(), args[0]) })
		})
}
