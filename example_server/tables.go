package main

import (
	"net/http"
	"slices"

	"github.com/justinas/alice"

	"github.com/dsauth-go/dsauth/middleware"
	"github.com/dsauth-go/dsauth/permissions"
)

// The tables are guarded by action, and policy.yaml decides.

var (
	databases = []permissions.Resource{{"docs"}, {"bakery"}}
	tables    = []permissions.Resource{{"docs", "documents"}, {"docs", "reports"}, {"bakery", "users"}}
)

func (a *app) tableRoutes(mux *http.ServeMux) {
	table := middleware.PathValues("database", "table")
	exists := func(next http.Handler) http.Handler {
		return a.handle(func(w http.ResponseWriter, r *http.Request) error {
			if !slices.ContainsFunc(tables, func(t permissions.Resource) bool { return slices.Equal(t, table(r)) }) {
				return permissions.ErrNotFound
			}
			next.ServeHTTP(w, r)
			return nil
		})
	}
	mux.Handle("GET "+a.base+"data/{database}/{table}", alice.New(a.auth.Require(permissions.ViewTable, table), exists).Then(a.handle(a.showTable)))
	mux.Handle("POST "+a.base+"data/{database}/{table}", alice.New(a.auth.Require(permissions.InsertRow, table), exists).Then(a.handle(a.addRow)))
}

func (a *app) home(w http.ResponseWriter, r *http.Request) error {
	return a.render(w, r, "home", "dsauth example", tables)
}

func (a *app) showTable(w http.ResponseWriter, r *http.Request) error {
	return a.showRows(w, r, "table", "data", r.PathValue("database"), r.PathValue("table"))
}

func (a *app) addRow(w http.ResponseWriter, r *http.Request) error {
	return a.insertRow(w, r, "data", r.PathValue("database"), r.PathValue("table"))
}
