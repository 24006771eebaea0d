package main

import (
	"cmp"
	"database/sql"
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
	"strings"

	_ "github.com/jackc/pgx/v5/stdlib"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	_ "modernc.org/sqlite"

	"github.com/dsauth-go/dsauth/permissions"
	"github.com/dsauth-go/dsauth/permissions/store"
)

func addStoreFlag(flags *pflag.FlagSet) {
	flags.String("store", "", "a SQLite file or a postgres:// URL (default $DSAUTH_STORE)")
	flags.String("prefix", "", "the prefix of the store's tables (default $DSAUTH_PREFIX, else dsauth_)")
}

func storeLocation(c *cobra.Command) (string, bool) { return flagOrEnv(c, "store", "DSAUTH_STORE") }

// An openMode says what to do about a SQLite file that is missing.
type openMode int

const (
	mustExist openMode = iota
	mayCreate
)

func withStore(c *cobra.Command, mode openMode, use func(*store.Store) error) error {
	location, _ := storeLocation(c)
	db, err := openDatabase(location, 0)
	if errors.Is(err, os.ErrNotExist) && mode == mayCreate {
		if db, err = openDatabase(location, os.O_CREATE); err == nil {
			c.PrintErrf("note: %s did not exist, so it is a new store\n", location) // in a mistyped one, a change does nothing
		}
	}
	if err != nil {
		return err
	}
	defer db.Close()
	prefix, _ := flagOrEnv(c, "prefix", "DSAUTH_PREFIX")
	s, err := store.Open(c.Context(), db, store.Config{Prefix: prefix, Logger: logger(c)})
	if err != nil {
		return err
	}
	defer s.Close()
	return use(s)
}

// openDatabase never quotes a URL, which may hold a password.
func openDatabase(location string, create int) (*sql.DB, error) {
	switch scheme, _, isURL := strings.Cut(location, "://"); {
	case location == "":
		return nil, errors.New("no store: give --store or set DSAUTH_STORE")
	case isURL && (scheme == "postgres" || scheme == "postgresql"):
		u, err := url.Parse(location)
		if err != nil {
			return nil, errors.New("the store's URL is malformed; percent-encode any special character in its password")
		}
		if query := u.Query(); !query.Has("connect_timeout") {
			query.Set("connect_timeout", "10")
			u.RawQuery = query.Encode()
		}
		return sql.Open("pgx", u.String())
	case isURL, location == ":memory:", strings.Contains(location, "password="):
		return nil, errors.New("the store must be a file's path or a postgres:// URL")
	}
	file, err := os.OpenFile(location, os.O_RDONLY|create, 0o600) //nolint:gosec // the user chooses the path
	if err != nil {
		return nil, fmt.Errorf("store: %w", err)
	}
	if err := file.Close(); err != nil {
		return nil, err
	}
	return sql.Open("sqlite", "file:"+url.PathEscape(location))
}

// storeGroup is a group of commands that read and change the store.
func storeGroup(name, short string, commands ...*cobra.Command) *cobra.Command {
	c := group(name, short, commands...)
	addStoreFlag(c.PersistentFlags())
	c.PersistentFlags().String("as", "", "authorize a change as the user with this `ID` (default: the operator, who may do anything)")
	addConfigFlag(c.PersistentFlags(), "a config file whose rules and options also apply to --as")
	return c
}

// A directory is that of package roles or orgs, with its Manager M.
type directory[M any] interface {
	Operator() M
	As(*permissions.Checker, permissions.Actor) M
}

// change calls apply with the manager that --as asks for.
func change[M any, D directory[M]](c *cobra.Command, of func(*store.Store) D, apply func(M) error) error {
	return withStore(c, mayCreate, func(s *store.Store) error {
		as := c.Flag("as")
		if !as.Changed { // an empty --as, from an unset variable, must not mean the operator
			return apply(of(s).Operator())
		}
		p, err := newPolicy(c, s, permissions.Config{})
		if err != nil {
			return err
		}
		actor, err := p.roles.CompleteActor(c.Context(), permissions.Actor{"id": as.Value.String()})
		if err != nil {
			return err
		}
		return apply(of(s).As(p.checker, actor))
	})
}

// readCommand is a command that only reads the store.
func readCommand(use, short, example string, show func(*cobra.Command, *store.Store, []string) error) *cobra.Command {
	return command(use, short, example, func(c *cobra.Command, args []string) error {
		return withStore(c, mustExist, func(s *store.Store) error { return show(c, s, args) })
	})
}

// listCommand prints names, one a line.
func listCommand(parent, short string, list func(*store.Store) ([]string, error)) *cobra.Command {
	return readCommand("list", short, "dsauth "+parent+" list", func(c *cobra.Command, s *store.Store, _ []string) error {
		names, err := list(s)
		for _, name := range names {
			c.Println(name)
		}
		return err
	})
}

func exportCommand() *cobra.Command {
	c := readCommand("export", "Write the whole store as JSON", "dsauth export --store auth.db > backup.json",
		func(c *cobra.Command, s *store.Store, _ []string) error {
			return s.Export(c.Context(), c.OutOrStdout())
		})
	addStoreFlag(c.Flags())
	return c
}

func importCommand() *cobra.Command {
	c := command("import [FILE]", "Restore an export into an empty store, all or nothing",
		"dsauth import backup.json --store new.db\ndsauth export --store auth.db | dsauth import --store postgres://localhost/app",
		func(c *cobra.Command, args []string) error {
			return readInput(c, append(args, "-")[0], func(in io.Reader) error {
				return withStore(c, mayCreate, func(s *store.Store) error { return s.Import(c.Context(), in) })
			})
		})
	c.Args, c.ValidArgsFunction = cobra.MaximumNArgs(1), nil
	addStoreFlag(c.Flags())
	return c
}

func logCommand() *cobra.Command {
	var limit int
	c := readCommand("log", "Show who changed what, oldest first", "dsauth log --store auth.db -n 20",
		func(c *cobra.Command, s *store.Store, _ []string) error {
			changes, err := s.Log(c.Context(), limit)
			for _, change := range changes {
				c.Printf("%s\t%s\t%s\n", formatTime(change.Time), cmp.Or(change.By, "(operator)"), change.Summary)
			}
			return err
		})
	addStoreFlag(c.Flags())
	c.Flags().IntVarP(&limit, "limit", "n", 0, "show only this many of the latest changes")
	return c
}
