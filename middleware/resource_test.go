package middleware_test

import (
	"errors"
	"fmt"
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/dsauth-go/dsauth/middleware"
	"github.com/dsauth-go/dsauth/permissions"
)

func TestRestWildcardThatMatchedNothingIsNotFound(t *testing.T) {
	s := newSite(t, middleware.Config{})
	s.mux.Handle("/files/{db}/{rest...}", s.Require(permissions.ViewTable, middleware.PathValues("db", "rest"))(ok))
	s.mux.Handle("/typo/{db}/{rest...}", s.Require(permissions.ViewTable, middleware.PathValues("db", "reste"))(ok))
	s.mux.Handle("/both/{db}/{rest...}", s.Require(permissions.ViewTable, middleware.PathValues("bd", "rest"))(ok))
	assert.Equal(t, 200, s.do("GET /files/docs/a/b").Code)
	assert.Equal(t, 404, s.do("GET /files/docs/").Code)
	assert.Empty(t, s.log.String())
	for _, path := range []string{"/typo/docs/", "/typo/docs/a", "/both/docs/"} {
		assert.Equal(t, 500, s.do("GET "+path).Code, path)
	}
}

func TestRequireLookupChecksWhatTheAppFinds(t *testing.T) {
	s := newSite(t, middleware.Config{Permissions: policy(t, "databases: {globex: {allow: {id: bo}}}")})
	found := map[string]permissions.Resource{"1": {"acme", "1"}, "2": {"globex", "2"}, "blank": {"", "3"}, "short": {"acme"}}
	failures := map[string]error{
		"absent": fmt.Errorf("the dsn is x: %w", permissions.ErrNotFound), "broken": errors.New("the dsn is x"),
		"down":   errors.Join(permissions.ErrUnavailable, permissions.ErrNotFound),
		"denied": fmt.Errorf("the dsn is x: %w", permissions.ErrNotAuthorized),
	}
	s.mux.Handle("/{workspace}/{id}", s.RequireLookup(permissions.ViewTable, func(r *http.Request) (permissions.Resource, error) {
		assert.Equal(t, ann, middleware.Actor(r.Context()))
		if err := failures[r.PathValue("id")]; err != nil {
			return found["1"], err
		}
		return found[r.PathValue("id")], nil
	})(ok))
	for id, want := range map[string]int{"1": 200, "2": 403, "absent": 404, "broken": 500, "down": 503, "denied": 500, "blank": 500, "short": 500} {
		w := s.do("GET /acme/"+id, s.cookie(ann))
		assert.Equal(t, want, w.Code, id)
		assert.NotContains(t, w.Body.String(), "dsn")
	}
	s.do("GET /acme/2", s.cookie(ann))
	assert.Equal(t, found["2"], s.lastEvent().Resource)

	assert.Panics(t, func() { s.RequireLookup(permissions.ViewTable, nil) })
	assert.Panics(t, func() {
		s.RequireLookup("view-tabel", func(*http.Request) (permissions.Resource, error) { return nil, nil })
	})
}
