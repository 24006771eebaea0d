// Package store keeps grants, roles, organizations, revocations and sessions in SQLite or PostgreSQL.
// The app brings the driver; modernc.org/sqlite and jackc/pgx are the ones tested.
//
// A check reads memory, never the database. A change is one transaction, with its authorization
// checked inside it. It shows in its own process when the call returns, and in others within a second.
//
// While the database is out of reach, checks go on from memory until [Config.StaleAfter], then fail
// with [permissions.ErrUnavailable]. They recover by themselves. A change that the database cannot
// save fails with that error too.
package store

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"hash/maphash"
	"log/slog"
	"maps"
	"regexp"
	"sync"
	"sync/atomic"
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

	// LockTimeout is how long a change or Open waits for other writers before it fails.
	// The default is 30 seconds. A context's deadline can shorten it.
	LockTimeout time.Duration

	// Limits replaces the limits on how many entries of a kind one user can cause. The defaults are
	// 1,000 of "token", "session", "organization" and "group", 10,000 of "revoked", "role", "tool"
	// and "invitation", and 100,000 of any other kind that an export shows.
	Limits map[string]int

	// MustExist makes Open fail with [ErrNoStore] where it would create the tables.
	MustExist bool

	// ReadOnly is MustExist, and also never writes: an older schema is read as it is, and every change fails.
	ReadOnly bool

	// Logger hears when the database is lost and found, and of long waits. The default is [slog.Default].
	Logger *slog.Logger

	// Now is the clock, for tests to replace. The default is [time.Now].
	Now func() time.Time
}

var validPrefix = regexp.MustCompile(`^[a-z_][a-z0-9_]{0,39}$`)

// complete fills in the defaults, and checks the rest.
func (cfg *Config) complete() error {
	cfg.Prefix = cmp.Or(cfg.Prefix, "dsauth_")
	cfg.StaleAfter = cmp.Or(cfg.StaleAfter, 30*time.Second)
	cfg.LockTimeout = cmp.Or(cfg.LockTimeout, 30*time.Second)
	cfg.Logger = cmp.Or(cfg.Logger, slog.Default())
	cfg.Limits = maps.Clone(cfg.Limits)
	if cfg.Now == nil {
		cfg.Now = time.Now
	}
	switch {
	case !validPrefix.MatchString(cfg.Prefix):
		return fmt.Errorf("Config.Prefix %q must match %v", cfg.Prefix, validPrefix)
	case cfg.StaleAfter < time.Second:
		return fmt.Errorf("Config.StaleAfter is %v; the least is a second", cfg.StaleAfter)
	case cfg.LockTimeout < 0:
		return fmt.Errorf("Config.LockTimeout is %v; it cannot be negative", cfg.LockTimeout)
	}
	return checkLimits(cfg.Limits)
}

// ErrNoStore is wrapped by Open's error under [Config.MustExist], if the database holds no store.
var ErrNoStore = errors.New("the database holds no store")

// A Store is safe for concurrent use, and several processes can open the same database.
type Store struct {
	config Config
	db     *database
	ledger *ledger.Ledger

	// syncing guards at, and makes it change together with the ledger. It is never held while
	// the database is asked anything, so a connection that hangs holds up only its own user.
	syncing sync.Mutex
	at      position

	writer    chan struct{} // held by this process's one writer, so that waiting ones use no connection
	shared    chan *sharedChange
	importing atomic.Bool
	polls     polls
	uses      uses

	open       context.Context
	close      context.CancelFunc
	background sync.WaitGroup
}

// Open creates or migrates the tables, loads them, and follows their changes until [Store.Close].
// It refuses a schema that is newer than it knows. ctx bounds the opening only.
//
// Open a SQLite file with WAL and a busy timeout, or the store's polling can make other users of
// the file fail. With modernc.org/sqlite: "file:auth.db?_pragma=busy_timeout(5000)&_pragma=journal_mode(WAL)".
// For SQLite in memory, call db.SetMaxOpenConns(1) first: each connection would have its own database.
// A change on behalf of an actor holds a connection while the rules run,
// so if one of them queries db, the pool must have more than one.
func Open(ctx context.Context, db *sql.DB, cfg Config) (*Store, error) {
	if db == nil {
		return nil, errors.New("store: the database is nil")
	}
	if err := cfg.complete(); err != nil {
		return nil, fmt.Errorf("store: %w", err)
	}
	s := &Store{config: cfg, at: unloaded, writer: make(chan struct{}, 1), shared: make(chan *sharedChange)}
	s.polls.wanted = make(chan struct{}, 1)
	s.uses.seed = maphash.MakeSeed()
	s.ledger = ledger.New(cfg.Now, journal{s})
	s.ledger.WhenStale(s.awaitPoll)
	if err := s.load(ctx, db); err != nil {
		return nil, fmt.Errorf("store: %w", err)
	}

	s.open, s.close = context.WithCancel(context.WithoutCancel(ctx))
	s.background.Go(s.follow)
	if !cfg.ReadOnly {
		s.background.Go(s.commitShared)
		opened := cfg.Now()
		s.background.Go(func() { s.keepUp(opened) })
	}
	return s, nil
}

func (s *Store) load(ctx context.Context, pool *sql.DB) error {
	var err error
	s.db, err = connect(ctx, pool, s.config)
	if err != nil {
		return err
	}
	if err := s.db.prepareSchema(ctx, s.config); err != nil {
		return err
	}
	if !s.config.ReadOnly {
		if err := s.db.warnIfHardToShare(ctx); err != nil {
			return err
		}
	}
	return s.refresh(ctx)
}

// Close stops following the database, and makes later checks and changes fail.
// The app closes the *sql.DB afterwards.
func (s *Store) Close() error {
	if s.open.Err() == nil {
		ctx, cancel := context.WithTimeout(s.open, time.Second)
		defer cancel()
		_ = s.saveUses(ctx) // they are only for show, and not worth a failure or a long wait
	}
	s.close()
	s.background.Wait()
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
