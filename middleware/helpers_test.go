package middleware_test

import (
	"database/sql"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	_ "modernc.org/sqlite"

	"github.com/dsauth-go/dsauth/cookie"
	"github.com/dsauth-go/dsauth/internal/testkit"
	"github.com/dsauth-go/dsauth/middleware"
	"github.com/dsauth-go/dsauth/permissions"
	"github.com/dsauth-go/dsauth/permissions/config"
	"github.com/dsauth-go/dsauth/permissions/store"
	"github.com/dsauth-go/dsauth/token"
)

var (
	ann  = permissions.Actor{"id": "ann"}
	root = permissions.Actor{"id": "root"}
	ok   = http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusOK) })
)

// A site is an Auth in front of a mux, with a clock, a log and a list of events.
type site struct {
	*middleware.Auth
	t      testing.TB
	mux    *http.ServeMux
	signer *cookie.Signer
	clock  *testkit.Clock
	log    testkit.Log
	events []middleware.Event
}

func newSite(t testing.TB, cfg middleware.Config) *site {
	s := &site{t: t, mux: http.NewServeMux(), clock: &testkit.Clock{}}
	if cfg.Secret == "" {
		cfg.Secret = testkit.Secret
	}
	if cfg.Now == nil {
		cfg.Now = s.clock.Now
	}
	cfg.Logger = s.log.Logger()
	cfg.OnEvent = func(_ *http.Request, e middleware.Event) { s.events = append(s.events, e) }
	var err error
	s.Auth, err = middleware.New(cfg)
	require.NoError(t, err)
	s.signer, err = cookie.NewSigner(cfg.Secret, testkit.Quiet)
	require.NoError(t, err)
	s.mux.Handle("/open", ok)
	return s
}

func policy(t testing.TB, text string) permissions.Config {
	rule, err := config.Parse("policy.yaml", []byte(text))
	require.NoError(t, err)
	return permissions.Config{Root: true, Rules: []permissions.Rule{rule}}
}

func memoryStore(t *testing.T, cfg store.Config) *store.Store {
	db, err := sql.Open("sqlite", ":memory:")
	require.NoError(t, err)
	db.SetMaxOpenConns(1)
	s, err := store.Open(t.Context(), db, cfg)
	require.NoError(t, err)
	t.Cleanup(func() {
		s.Close()
		require.NoError(t, db.Close())
	})
	return s
}

// cookie returns a header line that signs actor in.
func (s *site) cookie(actor permissions.Actor) string {
	w := httptest.NewRecorder()
	require.NoError(s.t, s.SignIn(w, request("GET /"), actor, time.Hour))
	return cookieOf(w)
}

func cookieOf(w *httptest.ResponseRecorder) string {
	pair, _, _ := strings.Cut(w.Header().Get("Set-Cookie"), ";")
	return "Cookie: " + pair
}

// token returns a header line with a token that lists actions, or has no restrictions if there are none.
func (s *site) token(id string, actions ...string) string {
	var r *permissions.Restrictions
	if len(actions) > 0 {
		r = &permissions.Restrictions{All: actions}
	}
	text, err := token.NewCodec(s.signer).Create(id, s.clock.Now(), time.Hour, r)
	require.NoError(s.t, err)
	return "Authorization: Bearer " + text
}

// request makes one from "METHOD TARGET", an optional form after another space, and header lines.
func request(line string, headers ...string) *http.Request {
	parts := append(strings.SplitN(line, " ", 3), "")
	r := httptest.NewRequest(parts[0], parts[1], strings.NewReader(parts[2]))
	for _, header := range headers {
		if name, value, found := strings.Cut(header, ": "); found {
			r.Header.Add(name, value)
		}
	}
	if parts[2] != "" && r.Header.Get("Content-Type") == "" {
		r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	}
	return r
}

func serve(h http.Handler, r *http.Request) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	h.ServeHTTP(w, r)
	return w
}

func (s *site) do(line string, headers ...string) *httptest.ResponseRecorder {
	return serve(s.Handler(s.mux), request(line, headers...))
}

func decode[T any](t testing.TB, w *httptest.ResponseRecorder) (v T) {
	require.NoError(t, json.Unmarshal(w.Body.Bytes(), &v), w.Body.String())
	return v
}

// who returns the actor of a request with these headers.
func (s *site) who(headers ...string) permissions.Actor {
	w := s.do("GET /-/actor.json", headers...)
	require.Equal(s.t, http.StatusOK, w.Code, w.Body.String())
	return decode[struct{ Actor permissions.Actor }](s.t, w).Actor
}

func (s *site) lastEvent() middleware.Event { return s.events[len(s.events)-1] }

const (
	browser   = "Accept: text/html,application/xhtml+xml,*/*;q=0.8"
	crossSite = "Sec-Fetch-Site: cross-site"
)
