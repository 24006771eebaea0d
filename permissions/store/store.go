// Package store keeps roles, organizations and revocations in SQLite or PostgreSQL.
// The app brings the driver; modernc.org/sqlite and jackc/pgx are the ones tested.
//
// A check reads memory, never the database. A change is one transaction, with its authorization
// checked inside it. It shows in its own process when the call returns, and in others within a second.
//
// While the database is out of reach, checks go on from memory until [Config.StaleAfter], then fail
// with [permissions.ErrUnavailable]. They recover by themselves.
package store

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log/slog"
	"regexp"
	"sync"
	"time"

	"github.com/dsauth-go/dsauth/internal/ledger"
	"github.com/dsauth-go/dsauth/permissions/grants"
	"github.com/dsauth-go/dsauth/permissions/orgs"
	"github.com/dsauth-go/dsauth/permissions/roles"
)

// Config describes a [Store]. The zero Config is ready to use.
type Config struct {
	// Prefix starts the name of every table, so that they can share the app's database.
	// The default is "dsauth_".
	Prefix string

	// StaleAfter is how long checks go on while the database is out of reach.
	// The default is 30 seconds, and the least is one.
	StaleAfter time.Duration

	// Logger hears when the database is lost and found. The default is [slog.Default].
	Logger *slog.Logger

	// Now is the clock, for tests to replace. The default is [time.Now].
	Now func() time.Time
}

// A Store is safe for concurrent use, and several processes can open the same database.
type Store struct {
	config Config
	db     *database
	ledger *ledger.Ledger

	writer chan struct{} // held by this process's one writer, so that waiting ones use no connection

	syncing sync.Mutex
	seq     int64 // of the last change in memory, or unloaded

	open    context.Context
	close   context.CancelFunc
	stopped chan struct{}
}

var validPrefix = regexp.MustCompile(`^[a-z_][a-z0-9_]{0,39}$`)

// Open creates or migrates the tables, loads them, and follows their changes until [Store.Close].
// It refuses a schema that is newer than it knows. ctx bounds the opening only.
//
// For SQLite in memory, call db.SetMaxOpenConns(1) first: each connection would have its own database.
// A change on behalf of an actor holds a connection while the rules run,
// so if one of them queries db, the pool must have more than one.
func Open(ctx context.Context, db *sql.DB, cfg Config) (*Store, error) {
	cfg.Prefix, cfg.StaleAfter = cmp.Or(cfg.Prefix, "dsauth_"), cmp.Or(cfg.StaleAfter, 30*time.Second)
	cfg.Logger = cmp.Or(cfg.Logger, slog.Default())
	if cfg.Now == nil {
		cfg.Now = time.Now
	}
	switch {
	case db == nil:
		return nil, errors.New("store: the database is nil")
	case !validPrefix.MatchString(cfg.Prefix):
		return nil, fmt.Errorf("store: Config.Prefix %q must match %v", cfg.Prefix, validPrefix)
	case cfg.StaleAfter < time.Second:
		return nil, fmt.Errorf("store: Config.StaleAfter is %v; the least is a second", cfg.StaleAfter)
	}

	s := &Store{config: cfg, seq: unloaded, writer: make(chan struct{}, 1), stopped: make(chan struct{})}
	s.ledger = ledger.New(cfg.Now, journal{s})
	var err error
	if s.db, err = connect(ctx, db, cfg.Prefix); err == nil {
		err = s.db.migrate(ctx, migrations)
	}
	if err == nil {
		err = s.refresh(ctx)
	}
	if err != nil {
		return nil, fmt.Errorf("store: %w", err)
	}
	s.open, s.close = context.WithCancel(context.WithoutCancel(ctx))
	go s.follow()
	return s, nil
}

// Close stops following the database, and makes later checks and changes fail.
// The app closes the *sql.DB afterwards.
func (s *Store) Close() error {
	s.close()
	<-s.stopped
	s.writer <- struct{}{}
	defer func() { <-s.writer }()
	s.ledger.TrustUntil(time.Time{})
	return nil
}

// Roles returns the store's roles, users and tools.
func (s *Store) Roles() *roles.Directory { return (*roles.Directory)(s.ledger) }

// Grants returns the store's grants and invitations.
func (s *Store) Grants() *grants.Directory { return (*grants.Directory)(s.ledger) }

// Orgs returns the store's organizations, groups and sysadmins.
func (s *Store) Orgs() *orgs.Directory { return (*orgs.Directory)(s.ledger) }
