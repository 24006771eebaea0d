package main

import (
	"context"
	"database/sql"
	"net/url"
	"strings"

	_ "github.com/jackc/pgx/v5/stdlib"
	_ "modernc.org/sqlite"
)

// openDB opens a postgres:// URL, a SQLite file, or for "" a SQLite database in memory.
func openDB(location string) (*sql.DB, error) {
	if strings.HasPrefix(location, "postgres://") || strings.HasPrefix(location, "postgresql://") {
		return sql.Open("pgx", location)
	}
	if location != "" {
		// With these, other processes and the store's own polling can share the file.
		return sql.Open("sqlite", "file:"+url.PathEscape(location)+"?_pragma=busy_timeout(5000)&_pragma=journal_mode(WAL)")
	}
	db, err := sql.Open("sqlite", ":memory:")
	if err == nil {
		db.SetMaxOpenConns(1) // each connection would have a database of its own
	}
	return db, err
}

// query returns the rows of a statement, each scanned into the fields that columns names.
func query[T any](ctx context.Context, db *sql.DB, columns func(*T) []any, statement string, args ...any) (all []T, err error) {
	rows, err := db.QueryContext(context.WithoutCancel(ctx), statement, args...) // an interrupt could drop a database in memory
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	for rows.Next() {
		var row T
		if err := rows.Scan(columns(&row)...); err != nil {
			return nil, err
		}
		all = append(all, row)
	}
	return all, rows.Err()
}

func exec(ctx context.Context, db *sql.DB, statement string, args ...any) (changed int64, err error) {
	result, err := db.ExecContext(context.WithoutCancel(ctx), statement, args...)
	if err != nil {
		return 0, err
	}
	return result.RowsAffected()
}
