package middleware_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dsauth-go/dsauth/internal/testkit"
	"github.com/dsauth-go/dsauth/middleware"
	"github.com/dsauth-go/dsauth/permissions"
)

func TestRecordedCredentials(t *testing.T) {
	type row struct {
		Name, Kind, Secret, Value string
		Now                       int64
		MaxTTL                    int `json:"max_signed_tokens_ttl"`
		Status                    int
		Actor                     permissions.Actor
	}
	for _, r := range testkit.Rows[row](t, "testdata/credentials.jsonl", 38) {
		s := newSite(t, middleware.Config{
			Secret: r.Secret, Now: func() time.Time { return time.Unix(r.Now, 0) },
			Permissions: policy(t, fmt.Sprintf("settings: {max_signed_tokens_ttl: %d}", r.MaxTTL)),
		})
		w := s.do("GET /-/actor.json", map[string]string{"cookie": "Cookie: ds_actor=", "token": "Authorization: Bearer "}[r.Kind]+r.Value)
		assert.Equal(t, r.Status, w.Code, r.Name)
		assert.Equal(t, r.Actor, decode[struct{ Actor permissions.Actor }](t, w).Actor, r.Name)
	}
}

func TestNewNamesTheFieldToFix(t *testing.T) {
	for _, c := range []struct {
		field string
		cfg   middleware.Config
	}{
		{"Secret", middleware.Config{}},
		{"OldSecrets[1]", middleware.Config{OldSecrets: []string{testkit.Secret, ""}}},
		{"BasePath", middleware.Config{BasePath: "app"}},
		{"BasePath", middleware.Config{BasePath: "//evil.example"}},
		{"BasePath", middleware.Config{BasePath: "/a/../"}},
		{"LoginURL", middleware.Config{LoginURL: "javascript:x"}},
		{"Cookie", middleware.Config{Cookie: middleware.CookieConfig{Name: "a b"}}},
		{"Cookie", middleware.Config{Cookie: middleware.CookieConfig{Name: "__Host-a", Path: "/app"}}},
		{"TrustedOrigins", middleware.Config{TrustedOrigins: []string{"example.com"}}},
		{"Authenticators[0]", middleware.Config{Authenticators: []middleware.Authenticator{nil}}},
		{"Permissions", middleware.Config{Permissions: permissions.Config{Actions: []permissions.Action{{}}}}},
	} {
		if c.field != "Secret" {
			c.cfg.Secret = testkit.Secret
		}
		_, err := middleware.New(c.cfg)
		assert.ErrorContains(t, err, "Config."+c.field)
	}
}

func TestTokenWinsAndABadOneGets401(t *testing.T) {
	s := newSite(t, middleware.Config{})
	cookie, token := s.cookie(ann), s.token("bo")
	assert.Equal(t, "bo", s.who(cookie, token).ID())
	assert.Equal(t, "bo", s.who(strings.Replace(token, "Bearer ", "bEARER  ", 1)).ID())
	assert.Equal(t, "ann", s.who(cookie, "Authorization: Bearer other").ID())
	assert.Equal(t, "ann", s.who(cookie, strings.Replace(token, "Bearer", "Basic", 1)).ID())

	off := newSite(t, middleware.Config{Permissions: policy(t, "settings: {allow_signed_tokens: false}")})
	for want, w := range map[string]*httptest.ResponseRecorder{
		"bad signature":   s.do("GET /open", cookie, "Authorization: Bearer other", token+"x"),
		"limit of 16 KiB": s.do("GET /open", cookie, token+strings.Repeat("x", 1<<20)),
		"switched off":    off.do("GET /open", cookie, token),
	} {
		assert.Equal(t, http.StatusUnauthorized, w.Code)
		assert.Equal(t, `Bearer error="invalid_token"`, w.Header().Get("WWW-Authenticate"))
		assert.Contains(t, w.Body.String(), want)
	}
	assert.Equal(t, middleware.EventRejected, s.lastEvent().Kind)
}

func TestFirstValidCookieCounts(t *testing.T) {
	s := newSite(t, middleware.Config{})
	valid := strings.TrimPrefix(s.cookie(ann), "Cookie: ")
	for header, want := range map[string]permissions.Actor{
		`a="b; c={"x":1}; ; =; é;` + valid + "; z":                  ann,
		strings.Replace(valid, "=", `="`, 1) + `"`:                  ann,
		valid + "; " + s.cookie(root)[len("Cookie: "):]:             ann,
		strings.Repeat("a=b; ", 200_000) + valid:                    ann,
		strings.Repeat("ds_actor=x.y; ", 7) + valid:                 ann,
		strings.Repeat("ds_actor=x.y; ", 8) + valid:                 nil,
		strings.Repeat("ds_actor=x.y; ", 200_000) + valid:           nil,
		"x" + valid + "; " + strings.ToUpper(valid[:2]) + valid[2:]: nil,
	} {
		var got permissions.Actor
		line := "Cookie: " + header
		assert.Less(t, testkit.Allocated(func() { got = s.who(line) }), uint64(1<<20))
		assert.Equal(t, want, got, "%.80s", header)
	}
	assert.Contains(t, s.log.String(), "limit of 8")
	assert.Equal(t, ann, s.who("Cookie: a=b", "Cookie: "+valid))
}

func FuzzCookieHeader(f *testing.F) {
	for _, seed := range []string{"", `a="b`, "ds_actor=; ds_actor", "ds_actor=\"x.y\"\t;=", "ds_actor=MTc5fHh8eQ=="} {
		f.Add(seed)
	}
	s := newSite(f, middleware.Config{})
	valid := strings.TrimPrefix(s.cookie(ann), "Cookie: ")
	quiet, err := middleware.New(middleware.Config{Secret: testkit.Secret, Now: s.clock.Now, Logger: testkit.Quiet})
	require.NoError(f, err)
	who := func(header string) (actor permissions.Actor) {
		remember := func(_ http.ResponseWriter, r *http.Request) { actor = middleware.Actor(r.Context()) }
		serve(quiet.Authenticate(http.HandlerFunc(remember)), request("GET /", "Cookie: "+header))
		return actor
	}
	f.Fuzz(func(t *testing.T, junk string) {
		require.Nil(t, who(junk))
		require.Equal(t, ann, who(valid+";"+junk))
		if strings.Count(junk, "ds_actor") < 8 {
			require.Equal(t, ann, who(junk+";"+valid))
		}
	})
}

func TestAuthenticatorsComeBetweenTokenAndCookie(t *testing.T) {
	byHeader := func(name string) middleware.Authenticator {
		return func(r *http.Request) (permissions.Actor, error) {
			switch id := r.Header.Get(name); id {
			case "":
				return permissions.Actor{}, nil
			case "wrong":
				return root, permissions.ErrNotAuthorized
			case "down":
				return root, errors.New("down")
			default:
				return permissions.Actor{"id": id}, nil
			}
		}
	}
	s := newSite(t, middleware.Config{Authenticators: []middleware.Authenticator{byHeader("First"), byHeader("Second")}})
	headers := []string{s.token("token"), "First: first", "Second: second", s.cookie(ann)}
	for i, want := range []string{"token", "first", "second", "ann", ""} {
		assert.Equal(t, want, s.who(headers[i:]...).ID())
	}
	assert.Equal(t, http.StatusUnauthorized, s.do("GET /open", "First: wrong", s.cookie(ann)).Code)
	assert.Equal(t, http.StatusInternalServerError, s.do("GET /open", "First: down", s.cookie(ann)).Code)
}

func TestCompleteActorCannotLiftRestrictions(t *testing.T) {
	shared := permissions.Actor{"id": "ann", "roles": "staff"}
	s := newSite(t, middleware.Config{CompleteActor: func(_ context.Context, a permissions.Actor) (permissions.Actor, error) {
		switch a.ID() {
		case "banned":
			return nil, nil
		case "refused":
			return a, permissions.ErrNotAuthorized
		case "down":
			return a, permissions.ErrNotFound
		}
		if r, restricted := a["_r"].(map[string]any); restricted {
			r["a"].([]any)[0] = "dt"
		}
		clear(a)
		return shared, nil
	}})
	assert.Equal(t, permissions.Actor{
		"id": "ann", "roles": "staff", "token": "dstok", "token_expires": s.clock.Now().Unix() + 3600, "_r": map[string]any{"a": []any{"vt"}},
	}, s.who(s.token("ann", "vt")))
	assert.Len(t, s.who(s.cookie(ann)), 2)
	assert.Nil(t, s.who())

	for _, id := range []string{"banned", "refused"} {
		assert.Equal(t, http.StatusUnauthorized, s.do("GET /open", s.token(id)).Code)
		assert.Nil(t, s.who(s.cookie(permissions.Actor{"id": id})))
	}
	assert.Equal(t, http.StatusInternalServerError, s.do("GET /open", s.token("down")).Code)
}

func TestCrossOriginWritesAreRefused(t *testing.T) {
	s := newSite(t, middleware.Config{TrustedOrigins: []string{"https://trusted.example"}})
	cookie, token := s.cookie(ann), s.token("ann")
	for _, c := range []struct {
		line    string
		headers []string
		want    int
	}{
		{"POST /open", []string{cookie, "Sec-Fetch-Site: same-origin"}, 200},
		{"POST /open", []string{cookie}, 200},
		{"GET /open", []string{cookie, crossSite}, 200},
		{"POST /open", []string{cookie, crossSite}, 403},
		{"POST /open", []string{crossSite}, 403},
		{"DELETE /open", []string{cookie, "Origin: https://evil.example"}, 403},
		{"POST /open", []string{cookie, crossSite, "Origin: https://trusted.example"}, 200},
		{"POST /open", []string{token, crossSite}, 200},
		{"POST /open", []string{token, crossSite, "Cookie: any=1"}, 403},
		{"POST /open", []string{"Authorization: Basic YTpi", crossSite}, 403},
		{"POST /-/logout", []string{cookie, crossSite}, 403},
	} {
		w := s.do(c.line, c.headers...)
		assert.Equal(t, c.want, w.Code, c)
		assert.Empty(t, w.Header().Get("Set-Cookie"))
	}
	assert.Equal(t, 403, serve(s.RequireSignIn()(ok), request("POST /", cookie, crossSite)).Code, "a guard on its own checks too")
	assert.Equal(t, 200, newSite(t, middleware.Config{InsecureAllowCrossOrigin: true}).do("POST /open", cookie, crossSite).Code)
}

func TestCacheHeadersAreAddedToWhatIsThere(t *testing.T) {
	s := newSite(t, middleware.Config{})
	outer := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Vary", "Accept-Encoding")
		w.Header().Set("Cache-Control", "Public, max-age=60, s-maxage=600")
		s.Handler(s.Authenticate(ok)).ServeHTTP(w, r)
	})
	for header, want := range map[string]string{s.cookie(ann): "private, max-age=60", "": "Public, max-age=60, s-maxage=600"} {
		w := serve(outer, request("GET /", header))
		assert.Equal(t, []string{"Accept-Encoding", "Cookie, Authorization"}, w.Header()["Vary"])
		assert.Equal(t, want, w.Header().Get("Cache-Control"))
	}
}
