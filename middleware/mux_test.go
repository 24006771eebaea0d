package middleware_test

import (
	"fmt"
	"net/http"
	"sync"
	"testing"

	"github.com/justinas/alice"
	"github.com/stretchr/testify/assert"

	"github.com/dsauth-go/dsauth/middleware"
	"github.com/dsauth-go/dsauth/permissions"
)

// opaque is middleware that hides what it is around.
func opaque(next http.Handler) http.Handler { return http.HandlerFunc(next.ServeHTTP) }

func TestMuxRefusesARouteWithNoGuard(t *testing.T) {
	s, other := newSite(t, middleware.Config{}), newSite(t, middleware.Config{})
	mux := s.NewMux()
	mux.Handle("/first", s.Public(), ok)
	for name, guard := range map[string]func(http.Handler) http.Handler{
		"nil": nil, "other middleware": opaque, "an empty chain": alice.New().Then, "a chain": alice.New(opaque, s.Authenticate).Then,
		"Authenticate": s.Authenticate, "Handler": s.Handler, "another Auth's": other.RequireSignIn(),
	} {
		assert.PanicsWithValue(t,
			`middleware: the route "/forgotten" has no guard of this Auth; give it one, such as Require, or Public if it is meant to be open`,
			func() { mux.Handle("/forgotten", guard, ok) }, name)
	}
	assert.Panics(t, func() { mux.HandleFunc("/forgotten", alice.New(s.Public(), opaque).Then, nil) })

	broken := func(http.Handler) http.Handler { panic("after the guard was applied") }
	assert.Panics(t, func() { mux.Handle("/forgotten", alice.New(broken, s.Public()).Then, ok) })
	assert.Panics(t, func() { mux.Handle("/forgotten", opaque, ok) })
	assert.Equal(t, 404, serve(mux, request("GET /forgotten")).Code)
	assert.Len(t, mux.Routes(), 1)
}

func TestMuxGuardsAndListsItsRoutes(t *testing.T) {
	s := pathSite(t)
	mux := s.NewMux()
	mux.HandleFunc("GET /pricing", s.Public(), func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, middleware.Actor(r.Context()).ID()) })
	mux.Handle("GET /db/{db}", alice.New(opaque, s.RequireSignIn(), opaque, s.Require("create-table", middleware.PathValues("db")), opaque).Then, ok)
	mux.Handle("/staff", s.RequireAllow(permissions.Allow{"id": "ann"}), ok)
	mux.Handle("/board/", s.RequirePath("/board/", nil), ok)
	s.NewMux().Handle("/elsewhere", s.Public(), ok)

	assert.Equal(t, []middleware.Route{
		{Pattern: "GET /pricing", Guards: []string{"Public"}},
		{Pattern: "GET /db/{db}", Guards: []string{"RequireSignIn", "Require(create-table)"}},
		{Pattern: "/staff", Guards: []string{`RequireAllow({"id":"ann"})`}},
		{Pattern: "/board/", Guards: []string{"RequirePath(/board/)"}},
	}, mux.Routes())
	assert.Equal(t, 200, serve(mux, request("GET /pricing")).Code)
	assert.Equal(t, "ann", serve(mux, request("GET /pricing", s.cookie(ann))).Body.String())
	assert.Equal(t, 403, serve(mux, request("GET /db/docs", s.cookie(ann))).Code)
	assert.Equal(t, 200, serve(s.Handler(mux), request("GET /db/docs", s.cookie(root))).Code)
}

func TestRoutesAddedAtOnceKeepTheirOwnGuards(t *testing.T) {
	s := newSite(t, middleware.Config{})
	mux := s.NewMux()
	var adding sync.WaitGroup
	for i := range 50 {
		adding.Go(func() { mux.Handle(fmt.Sprint("/", i), s.Public(), ok) })
		adding.Go(func() { assert.Panics(t, func() { mux.Handle(fmt.Sprint("/open", i), opaque, ok) }) })
	}
	adding.Wait()
	assert.Len(t, mux.Routes(), 50)
}

func TestPermissionsPageListsTheRoutes(t *testing.T) {
	s := newSite(t, middleware.Config{Permissions: permissions.Config{Root: true}})
	assert.NotContains(t, s.do("GET /-/permissions", s.cookie(root)).Body.String(), "Routes")
	s.NewMux().Handle("GET /<b>", s.Require(permissions.DebugMenu), ok)
	assert.Regexp(t, `(?s)Routes.*GET /&lt;b&gt;.*Require\(debug-menu\)`, s.do("GET /-/permissions", s.cookie(root)).Body.String())
	assert.NotContains(t, s.do("GET /-/permissions", s.cookie(ann)).Body.String(), "debug-menu")
}
