package store

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/dsauth-go/dsauth/permissions"
)

// A database runs transactions. It is all that differs between SQLite and PostgreSQL.
// In a query, "{}" stands for the prefix of the tables.
type database struct {
	pool   *sql.DB
	prefix string
	sqlite bool

	// beginRead gives a snapshot. beginWrite also waits until no other writer is at work,
	// so changes commit in the order of their numbers.
	beginRead, beginWrite []string
	countTables           string // of the name in $1
}

func connect(ctx context.Context, pool *sql.DB, prefix string) (*database, error) {
	var version string
	err := pool.QueryRowContext(ctx, "SELECT version()").Scan(&version)
	switch {
	case err == nil && strings.HasPrefix(version, "PostgreSQL"):
		return &database{
			pool: pool, prefix: prefix,
			beginRead: []string{"BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"},
			beginWrite: []string{
				"BEGIN ISOLATION LEVEL READ COMMITTED",
				"SET LOCAL lock_timeout = 0",
				"SET LOCAL idle_in_transaction_session_timeout = '30s'", // or a writer that vanished would block the rest
				fmt.Sprintf("SELECT pg_advisory_xact_lock(%d)", crc32.ChecksumIEEE([]byte("dsauth "+prefix))),
			},
			countTables: "SELECT count(*) FROM pg_class WHERE relname = $1 AND pg_table_is_visible(oid)",
		}, nil
	case err == nil:
		return nil, fmt.Errorf("the database is %q, not SQLite or PostgreSQL", version)
	case strings.Contains(err.Error(), "no such function"), isBusy(err):
		return &database{
			pool: pool, prefix: prefix, sqlite: true,
			beginRead:   []string{"BEGIN", "SELECT 1 FROM sqlite_master LIMIT 1"}, // the first read takes the lock
			beginWrite:  []string{"BEGIN IMMEDIATE"},
			countTables: "SELECT count(*) FROM sqlite_master WHERE name = $1",
		}, nil
	}
	return nil, err
}

// isBusy recognizes SQLite's answer to a lock that is taken. Drivers share its words, but no type.
func isBusy(err error) bool {
	return err != nil && (strings.Contains(err.Error(), "database is locked") || strings.Contains(err.Error(), "table is locked"))
}

// whileBusy repeats try until it gets past the lock, so that the app need set no busy timeout.
func whileBusy(ctx context.Context, try func() error) error {
	for wait := time.Millisecond; ; wait = min(2*wait, 20*time.Millisecond) {
		err := try()
		if !isBusy(err) {
			return err
		}
		select {
		case <-ctx.Done():
			return errors.Join(ctx.Err(), err)
		case <-time.After(rand.N(wait)): //nolint:gosec // jitter needs no secrecy
		}
	}
}

// A tx is a transaction. It is begun by hand, because database/sql cannot say BEGIN IMMEDIATE.
type tx struct {
	ctx  context.Context
	conn *sql.Conn
	db   *database
}

func (d *database) read(ctx context.Context, work func(tx) error) error {
	return d.transact(ctx, d.beginRead, work)
}

func (d *database) write(ctx context.Context, work func(tx) error) error {
	return d.transact(ctx, d.beginWrite, work)
}

func (d *database) transact(ctx context.Context, begin []string, work func(tx) error) error {
	t := tx{ctx: ctx, db: d}
	if d.sqlite {
		// An interrupted statement can cost the connection, and with it a database in memory.
		t.ctx = context.WithoutCancel(ctx)
	}
	err := whileBusy(ctx, func() (err error) {
		t.conn, err = d.pool.Conn(ctx)
		for i := 0; err == nil && i < len(begin); i++ {
			if err = t.exec(begin[i]); err != nil {
				t.release(i > 0)
			}
		}
		return err
	})
	if err != nil {
		return fmt.Errorf("%w: %w", permissions.ErrUnavailable, err)
	}
	unfinished := true
	defer func() { t.release(unfinished) }()
	if err := work(t); err != nil {
		return err
	}
	err = whileBusy(ctx, func() error { return t.finish("COMMIT") })
	unfinished = err != nil
	return err
}

// finish outlives the caller's context, so that a cancelled request leaves no doubt about the outcome.
func (t tx) finish(statement string) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(t.ctx), time.Minute)
	defer cancel()
	_, err := t.conn.ExecContext(ctx, statement)
	return err
}

// release gives the connection back to the app's pool, but never in the middle of a transaction.
func (t tx) release(rollBack bool) {
	if rollBack && t.finish("ROLLBACK") != nil {
		_ = t.conn.Raw(func(any) error { return driver.ErrBadConn }) // discards it
	}
	_ = t.conn.Close()
}

func (t tx) exec(query string, args ...any) error {
	_, err := t.conn.ExecContext(t.ctx, strings.ReplaceAll(query, "{}", t.db.prefix), args...)
	return err
}

// each scans every row into columns, and calls row, if there is one, after each.
func (t tx) each(query string, args, columns []any, row func() error) error {
	rows, err := t.conn.QueryContext(t.ctx, strings.ReplaceAll(query, "{}", t.db.prefix), args...)
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		if err = rows.Scan(columns...); err == nil && row != nil {
			err = row()
		}
		if err != nil {
			return err
		}
	}
	return rows.Err()
}

// insert adds rows of equal length to a table, several to a statement.
func (t tx) insert(into string, count int, row func(i int) []any) error {
	const perStatement = 25
	for start := 0; start < count; start += perStatement {
		var args []any
		var tuples []string
		for i := start; i < min(count, start+perStatement); i++ {
			var marks []string
			for _, value := range row(i) {
				args = append(args, value)
				marks = append(marks, fmt.Sprint("$", len(args)))
			}
			tuples = append(tuples, "("+strings.Join(marks, ", ")+")")
		}
		if err := t.exec("INSERT INTO "+into+" VALUES "+strings.Join(tuples, ", "), args...); err != nil {
			return err
		}
	}
	return nil
}
