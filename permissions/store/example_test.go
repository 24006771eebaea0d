package store_test

import (
	"context"
	"database/sql"
	"fmt"
	"log"

	_ "modernc.org/sqlite"

	"github.com/dsauth-go/dsauth/middleware"
	"github.com/dsauth-go/dsauth/permissions"
	"github.com/dsauth-go/dsauth/permissions/roles"
	"github.com/dsauth-go/dsauth/permissions/store"
)

var (
	_ middleware.TokenRegistry   = (*store.Store)(nil)
	_ middleware.SessionRegistry = (*store.Store)(nil)
)

func Example() {
	ctx := context.Background()
	db, _ := sql.Open("sqlite", ":memory:")
	db.SetMaxOpenConns(1) // only because it is in memory
	s, err := store.Open(ctx, db, store.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer s.Close()

	checker, _ := permissions.New(permissions.Config{Rules: []permissions.Rule{s.Roles()}})
	_ = s.Roles().Operator().Grant(ctx, roles.User("ann"), roles.Capability{ID: "all", Op: roles.Read, Path: "{...}"})
	fmt.Println(checker.Check(ctx, permissions.Actor{"id": "ann"}, roles.Read, "topics", "a"))
	// Output: <nil>
}
