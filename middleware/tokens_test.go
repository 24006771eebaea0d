package middleware_test

import (
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dsauth-go/dsauth/internal/testkit"
	"github.com/dsauth-go/dsauth/middleware"
	"github.com/dsauth-go/dsauth/permissions"
	"github.com/dsauth-go/dsauth/permissions/store"
)

const trackerActions = `
actions:
  view-project: {abbr: vp, depth: 3}
  close-issue: {depth: 4, requires: view-project}
  make-tokens: {}
permissions:
  view-project: {id: "*"}
  close-issue: {id: "*"}
  make-tokens: {id: ann}
`

// trackerSite has a store, and actions deeper than a table.
func trackerSite(t *testing.T, cfg middleware.Config) (*site, *store.Store) {
	clock := &testkit.Clock{}
	db := memoryStore(t, store.Config{Now: clock.Now})
	cfg.Now, cfg.Revocations, cfg.Permissions = clock.Now, db, policy(t, trackerActions)
	s := newSite(t, cfg)
	s.clock = clock
	s.mux.Handle("/{w}/projects/{p}", s.Require("view-project", middleware.PathValues("w"), middleware.Segments("projects"), middleware.PathValues("p"))(ok))
	return s, db
}

func only(t *testing.T, action string, resource ...string) *permissions.Restrictions {
	var restrictions permissions.Restrictions
	require.NoError(t, restrictions.Add(action, resource...))
	return &restrictions
}

// answerTo returns the response that the kit gives for err.
func (s *site) answerTo(err error) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	s.Error(w, request("GET /a.json"), err)
	return w
}

func TestCreateTokenStillTakesTheActionsOfAnotherApp(t *testing.T) {
	s, _ := trackerSite(t, middleware.Config{})
	text, err := s.CreateToken(request("POST /"), ann, 0, only(t, "veiw-project", "acme"))
	require.NoError(t, err)
	assert.Equal(t, 403, s.do("GET /acme/projects/7", "Authorization: Bearer "+text).Code)
	assert.Regexp(t, `level=WARN.*did you mean \\"view-project`, s.log.String())
}

func TestMakingATokenCanRequireAFreshSignIn(t *testing.T) {
	s := newSite(t, middleware.Config{LoginURL: "/login", Tokens: middleware.TokenConfig{FreshSignIn: 5 * time.Minute}})
	s.mux.HandleFunc("POST /mine", func(w http.ResponseWriter, r *http.Request) {
		if _, err := s.CreateToken(r, ann, 0, nil); err != nil {
			s.Error(w, r, err)
		}
	})
	started := httptest.NewRecorder()
	require.NoError(t, s.StartSession(started, request("POST /login"), ann, middleware.Session{Lifetime: time.Hour}))
	session := cookieOf(started)
	assert.Equal(t, 200, s.do("GET /-/create-token", session, browser).Code)
	madeToken(t, s.do("POST /-/create-token", session))
	assert.Equal(t, 200, s.do("POST /mine", session).Code)

	s.clock.Advance(6 * time.Minute)
	for _, cookie := range []string{session, s.cookie(ann)} {
		assert.Equal(t, "/login?next=%2F-%2Fcreate-token", s.do("GET /-/create-token", cookie, browser).Header().Get("Location"))
		assert.Equal(t, 403, s.do("POST /-/create-token", cookie).Code)
		assert.Equal(t, 403, s.do("POST /mine", cookie).Code)
	}
}

func TestBadTokenConfigIsRefused(t *testing.T) {
	for want, cfg := range map[string]middleware.TokenConfig{
		`Config.Tokens: Action: unknown action "debug-mneu"; did you mean`: {Action: "debug-mneu"},
		"Config.Tokens: Action: view-table takes a resource":               {Action: "view-table"},
		"Config.Tokens: FormActions: unknown action":                       {FormActions: []string{"view-table", "x"}},
		"Config.Tokens: FreshSignIn":                                       {FreshSignIn: -1},
	} {
		_, err := middleware.New(middleware.Config{Secret: testkit.Secret, Tokens: cfg})
		assert.ErrorContains(t, err, want)
	}
}

func TestAnyOnePageCanBeSwitchedOff(t *testing.T) {
	paths := map[string][]string{
		"auth-token": {"auth-token"}, "logout": {"logout"}, "actor": {"actor", "actor.json"}, "create-token": {"create-token"},
		"permissions": {"permissions"}, "check": {"check.json"}, "allow-debug": {"allow-debug", "allow-debug.json"},
		"allowed": {"allowed", "allowed.json"}, "style": {"style.css"},
	}
	for off := range paths {
		s := newSite(t, middleware.Config{DisablePages: []string{off}, Permissions: permissions.Config{Root: true}})
		s.mux.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusTeapot) })
		assert.Equal(t, off == "auth-token", s.RootURL("http://example.com") == "")
		for name := range paths {
			for _, path := range paths[name] {
				w := s.do("GET /-/"+path, s.cookie(root), browser)
				assert.Equal(t, name == off, w.Code == http.StatusTeapot, "%s, with %s off", path, off)
				assert.NotContains(t, w.Body.String(), `href="/-/`+off+`"`)
			}
		}
	}
	_, err := middleware.New(middleware.Config{Secret: testkit.Secret, DisablePages: []string{"tokens"}})
	assert.ErrorContains(t, err, `Config.DisablePages: there is no page "tokens"`)
}
