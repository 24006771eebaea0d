package middleware_test

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/dsauth-go/dsauth/middleware"
	"github.com/dsauth-go/dsauth/permissions"
)

func TestRefusedAPICallerGetsTheChallengeOfRFC6750(t *testing.T) {
	refuseOthers := func(r *http.Request) (permissions.Actor, error) {
		if r.Header.Get("Authorization") != "" {
			return nil, permissions.ErrNotAuthorized
		}
		return nil, nil
	}
	s := newSite(t, middleware.Config{Authenticators: []middleware.Authenticator{refuseOthers}})
	guard, api := s.Require(permissions.DebugMenu)(ok), "Accept: application/json"
	for _, c := range []struct {
		headers   []string
		status    int
		challenge string
	}{
		{[]string{api}, 403, `Bearer realm="api"`},
		{nil, 403, `Bearer realm="api"`},
		{[]string{"Authorization: Basic YTpi"}, 401, `Bearer realm="api"`},
		{[]string{"Authorization: Bearer other"}, 401, `Bearer error="invalid_token"`},
		{[]string{s.token("ann")}, 403, `Bearer error="insufficient_scope"`},
		{[]string{api, s.cookie(ann)}, 403, ""},
		{[]string{api, s.cookie(ann), crossSite}, 403, ""},
		{[]string{browser}, 403, ""},
	} {
		w := serve(guard, request("POST /", c.headers...))
		assert.Equal(t, c.status, w.Code, c.headers)
		assert.Equal(t, c.challenge, w.Header().Get("WWW-Authenticate"), c.headers)
	}

	ownChallenge := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("WWW-Authenticate", "Basic")
		guard.ServeHTTP(w, r)
	})
	assert.Equal(t, "Basic", serve(ownChallenge, request("GET /", api)).Header().Get("WWW-Authenticate"))
}
