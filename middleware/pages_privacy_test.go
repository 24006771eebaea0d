package middleware_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dsauth-go/dsauth/middleware"
	"github.com/dsauth-go/dsauth/permissions"
)

func TestExplainingAnActorShowsNothingThatTheAppAdds(t *testing.T) {
	s := newSite(t, middleware.Config{
		Permissions: policy(t, "permissions: {debug-menu: {salary: '*'}}"),
		CompleteActor: func(_ context.Context, a permissions.Actor) (permissions.Actor, error) {
			if a.ID() == "ann" {
				a["salary"] = "confidential" // in place, as many apps do
			}
			return a, nil
		},
	})
	for _, page := range []string{"check.json", "permissions"} {
		w := s.do("GET /-/"+page+`?action=debug-menu&actor={"id":"ann"}`, s.cookie(root))
		require.Equal(t, 200, w.Code)
		assert.Regexp(t, `"allowed":true|<p class="question"><span class="badge good">`, w.Body.String(), "the completed actor decides")
		assert.NotContains(t, w.Body.String(), "confidential", page)
	}
}

func TestExplainingTheCallerDoesNotUndoEncryption(t *testing.T) {
	s := newSite(t, middleware.Config{Permissions: permissions.Config{Root: true}, Cookie: middleware.CookieConfig{Encrypt: true}})
	cookie := s.cookie(permissions.Actor{"id": "root", "salary": "confidential"})
	for _, page := range []string{"check.json", "permissions"} {
		w := s.do("GET /-/"+page+"?action=view-instance", cookie)
		require.Equal(t, 200, w.Code)
		assert.NotContains(t, w.Body.String(), "confidential", page)
	}
}

func TestResourceDeletedWhileListingIsLeftOut(t *testing.T) {
	deleted := func(_ context.Context, req permissions.Request) (permissions.Opinion, error) {
		if len(req.Resource) == 2 && req.Resource[1] == "deleted" {
			return permissions.Opinion{}, permissions.ErrNotFound
		}
		return permissions.Opinion{}, nil
	}
	s := newSite(t, middleware.Config{
		Permissions: permissions.Config{Rules: []permissions.Rule{permissions.RuleFunc(deleted)}},
		Resources:   listing(permissions.Resource{"docs", "deleted"}, permissions.Resource{"docs", "kept"}),
	})
	for _, page := range []string{"allowed.json?action=view-table", "create-token"} {
		w := s.do("GET /-/"+page, s.cookie(ann))
		require.Equal(t, 200, w.Code, page)
		assert.Contains(t, w.Body.String(), "kept", page)
		assert.NotContains(t, w.Body.String(), "deleted", page)
	}
}
