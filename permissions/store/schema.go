package store

import (
	"context"
	"errors"
	"fmt"
)

// migrations[n] takes the schema from version n to n+1. A released one never changes, and each
// version has a fixture in testdata. A new kind of entry also takes a new version, so that an
// older program refuses what it would misread.
var migrations = [][]string{{
	// seq numbers the last change.
	`CREATE TABLE {}meta (version INTEGER NOT NULL, seq BIGINT NOT NULL)`,
	`INSERT INTO {}meta VALUES (0, 0)`,
	// The present state. The package that registers a kind says what it means.
	`CREATE TABLE {}entries (kind TEXT NOT NULL, owner TEXT NOT NULL, name TEXT NOT NULL, value TEXT NOT NULL,
		PRIMARY KEY (kind, owner, name))`,
	// The log, which other instances follow. edits is JSON, or empty where they must load anew.
	`CREATE TABLE {}changes (seq BIGINT PRIMARY KEY, made_at TEXT NOT NULL, made_by TEXT NOT NULL,
		summary TEXT NOT NULL, edits TEXT NOT NULL)`,
}}

func newerSchema(found, known int) error {
	return fmt.Errorf("the schema is version %d, which is newer than this program's %d; upgrade dsauth", found, known)
}

// migrate brings the schema up to date in one transaction. It writes only if it must.
func (d *database) migrate(ctx context.Context, steps [][]string) error {
	version := 0
	readVersion := func(t tx) (err error) {
		var tables int
		if err = t.each(d.countTables, []any{d.prefix + "meta"}, []any{&tables}, nil); err == nil && tables > 0 {
			version, _, err = t.meta()
		}
		if err == nil && version > len(steps) {
			return newerSchema(version, len(steps))
		}
		return err
	}
	if err := d.read(ctx, readVersion); err != nil || version == len(steps) {
		return err
	}
	return d.write(ctx, func(t tx) error {
		if err := readVersion(t); err != nil { // another instance may have been quicker
			return err
		}
		for _, step := range steps[version:] {
			for _, statement := range step {
				if err := t.exec(statement); err != nil {
					return fmt.Errorf("migrating from version %d: %w", version, err)
				}
			}
		}
		return t.exec("UPDATE {}meta SET version = $1", len(steps))
	})
}

func (t tx) meta() (version int, seq int64, err error) {
	err = t.each("SELECT version, seq FROM {}meta", nil, []any{&version, &seq}, nil)
	if err == nil && version < 1 {
		err = errors.New("the table " + t.db.prefix + "meta has no version")
	}
	return version, seq, err
}
