package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/dsauth-go/dsauth/internal/jsonval"
	"github.com/dsauth-go/dsauth/internal/wire"
	"github.com/dsauth-go/dsauth/permissions"
	"github.com/dsauth-go/dsauth/permissions/roles"
	"github.com/dsauth-go/dsauth/token"
)

// A scope is a flag that lists an action. Its index in scopes is how many segments come first.
type scope struct{ name, short, words, usage string }

var scopes = []scope{
	{"all", "a", "ACTION", "on any resource"},
	{"database", "d", "DB ACTION", "in one database, or under any other first segment"},
	{"resource", "r", "DB NAME ACTION", "on one table or query, or under any other two segments"},
}

// A listing is an action and the segments that it is listed under.
type listing struct {
	segments []string
	action   string
}

func createTokenCommand() *cobra.Command {
	c := command("create-token ID", "Make a dstok_ API token, as Datasette's create-token does",
		"dsauth create-token root --secret \"$SECRET\" -e 3600\n"+
			"dsauth create-token ann -a view-instance -d docs view-table -r docs reports insert-row", nil)
	addSecretFlag(c)
	addConfigFlag(c.Flags(), "a config file, for the app's own actions")
	ttl := addLifetimeFlag(c)
	debug := c.Flags().Bool("debug", false, "also print what the token holds")
	for _, s := range scopes {
		c.Flags().StringArrayP(s.name, s.short, nil, "restrict the token to `"+s.words+"` "+s.usage+"; repeatable")
	}

	// pflag knows no flag of several words, so those are taken out before it sees the rest.
	c.DisableFlagParsing, c.Args = true, cobra.ArbitraryArgs
	c.ValidArgsFunction = func(c *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
		if listings, _, err := takeListings(append(args, "\x00")); err == nil && len(listings) > 0 && listings[len(listings)-1].action == "\x00" {
			return completeActions(c, nil, typed)
		}
		return nil, cobra.ShellCompDirectiveNoFileComp
	}
	c.RunE = func(c *cobra.Command, args []string) error {
		listings, rest, err := takeListings(args)
		if err == nil {
			err = c.Flags().Parse(rest)
		}
		switch {
		case err != nil:
			return err
		case c.Flag("help").Changed:
			return c.Help()
		case c.Flags().NArg() != 1:
			return usageError(c)
		}
		return createToken(c, c.Flags().Arg(0), ttl.Duration, listings, *debug)
	}
	return c
}

// takeListings separates the flags of scopes, with their words, from the other arguments.
func takeListings(args []string) (listings []listing, rest []string, err error) {
	for len(args) > 0 && args[0] != "--" {
		arg := args[0]
		depth, words := scopeOf(arg)
		if args = args[1:]; depth < 0 {
			rest = append(rest, arg)
			if len(args) > 0 && takesValue(arg) {
				rest, args = append(rest, args[0]), args[1:] // a value, even if it looks like a flag
			}
			continue
		}
		take := min(depth+1-len(words), len(args))
		words, args = append(words, args[:take]...), args[take:]
		if len(words) <= depth || slices.Contains(words, "") || strings.HasPrefix(words[depth], "-") || slices.ContainsFunc(words, takesValue) {
			return nil, nil, fmt.Errorf("--%s needs %s", scopes[depth].name, scopes[depth].words)
		}
		listings = append(listings, listing{words[:depth], words[depth]})
	}
	return listings, append(rest, args...), nil
}

func takesValue(arg string) bool {
	return slices.Contains([]string{"--secret", "--config", "--expires-after", "-e"}, arg)
}

// scopeOf returns which of scopes an argument is, or -1, and the word joined to it in -dDB or --database=DB.
func scopeOf(arg string) (depth int, joined []string) {
	for depth, s := range scopes {
		if arg == "--"+s.name || arg == "-"+s.short {
			return depth, nil
		}
		for _, prefix := range []string{"--" + s.name + "=", "-" + s.short + "=", "-" + s.short} {
			if word, ok := strings.CutPrefix(arg, prefix); ok {
				return depth, []string{word}
			}
		}
	}
	return -1, nil
}

func createToken(c *cobra.Command, id string, ttl time.Duration, listings []listing, debug bool) error {
	signer, err := newSigner(c)
	if err != nil {
		return err
	}
	p, err := newPolicy(c, nil, permissions.Config{})
	if err != nil {
		return err
	}
	restrictions, err := restrictionsOf(c, p.checker, listings)
	if err != nil {
		return err
	}
	text, err := token.NewCodec(signer).Create(id, time.Now(), ttl, restrictions)
	if err != nil {
		return err
	}
	c.Println(text)
	if !debug {
		return nil
	}
	var payload permissions.Actor
	if err := signer.Decode(wire.TokenNamespace, strings.TrimPrefix(text, token.Prefix), &payload); err != nil {
		return err
	}
	decoded, err := jsonval.Indent(payload)
	c.Printf("\nDecoded:\n\n%s\n", decoded)
	return err
}

// restrictionsOf returns nil if nothing is listed, and warns of what is listed in vain.
func restrictionsOf(c *cobra.Command, checker *permissions.Checker, listings []listing) (r *permissions.Restrictions, err error) {
	for _, a := range checker.Actions() {
		for i := range listings {
			if listings[i].action == a.Abbr {
				listings[i].action = a.Name
			}
		}
	}
	for _, l := range listings {
		action, unknown := checker.Action(l.action)
		listsRequired := func(other listing) bool {
			required, _ := checker.Action(action.Requires)
			n := len(other.segments)
			return other.action == required.Name && fits(required, n) && n <= len(l.segments) && slices.Equal(other.segments, l.segments[:n])
		}
		switch {
		case unknown != nil:
			warnf(c, "%v (%s)", unknown, ownActionsHint)
		case !fits(action, len(l.segments)):
			warnf(c, "%s takes a resource of depth %d, so --%s cannot list it", action.Name, action.Depth, scopes[len(l.segments)].name)
		case action.Name == roles.Write && action.Depth == permissions.AnyDepth:
			warnf(c, "write does not stand for read, create, modify and delete in a token; list those")
		case action.Requires != "" && !slices.ContainsFunc(listings, listsRequired):
			warnf(c, "%s also requires %s, which this token does not list there", action.Name, action.Requires)
		}
		r = cmp.Or(r, &permissions.Restrictions{})
		if err := r.Add(cmp.Or(action.Abbr, l.action), l.segments...); err != nil {
			return nil, err
		}
	}
	return r, nil
}

func fits(a permissions.Action, segments int) bool {
	return a.Depth == permissions.AnyDepth || segments <= a.Depth
}
