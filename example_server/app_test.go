package main

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dsauth-go/dsauth/cookie"
	"github.com/dsauth-go/dsauth/internal/testkit"
	"github.com/dsauth-go/dsauth/permissions"
	"github.com/dsauth-go/dsauth/token"
)

func TestMain(m *testing.M) {
	slog.SetDefault(testkit.Quiet)
	os.Exit(m.Run())
}

type server struct {
	*app
	t *testing.T
}

func newServer(t *testing.T, o options, loopback bool) server {
	o.secret = testkit.Secret
	a, err := newApp(t.Context(), o, loopback)
	require.NoError(t, err)
	t.Cleanup(a.close)
	return server{a, t}
}

func (s server) token(id string, r *permissions.Restrictions) string {
	signer, err := cookie.NewSigner(testkit.Secret, nil)
	require.NoError(s.t, err)
	text, err := token.NewCodec(signer).Create(id, time.Now(), 0, r)
	require.NoError(s.t, err)
	return text
}

// do sends "METHOD PATH FORM" as who: a token, an id to make one for, or "" for anonymous.
func (s server) do(who, line string) *httptest.ResponseRecorder {
	parts := append(strings.Fields(line), "")
	w, r := httptest.NewRecorder(), httptest.NewRequest(parts[0], parts[1], strings.NewReader(parts[2]))
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	if who != "" && !strings.HasPrefix(who, token.Prefix) {
		who = s.token(who, nil)
	}
	if who != "" {
		r.Header.Set("Authorization", "Bearer "+who)
	}
	s.routes().ServeHTTP(w, r)
	return w
}

func TestWhoMayDoWhat(t *testing.T) {
	s := newServer(t, options{root: true}, true)
	for line, want := range map[string]string{
		"GET /":                                                       "anonymous cy bo ann root",
		"GET /data/docs/documents":                                    "anonymous cy bo ann root",
		"POST /data/docs/documents":                                   "cy bo ann root",
		"GET /data/docs/reports":                                      "ann root",
		"POST /data/docs/reports":                                     "ann root",
		"GET /data/bakery/users":                                      "cy bo ann root",
		"POST /data/bakery/users":                                     "root",
		"GET /board/topics/general":                                   "cy bo ann root",
		"GET /board/not/routed":                                       "cy bo ann root",
		"POST /board/topics/general":                                  "bo ann root",
		"POST /board/topics/alerts":                                   "ann alert-bot root",
		"DELETE /board/topics/general/4":                              "ann root",
		"POST /board/removals/alerts/5":                               "ann root",
		"GET /board/topics/a%2Fb":                                     "",
		"GET /catalog/acme/datasets/prices":                           "anonymous cy bo ann root",
		"GET /catalog/acme/datasets/recipes":                          "bo ann root",
		"POST /catalog/acme/datasets name=new":                        "ann root",
		"POST /catalog/acme/members id=x&role=admin":                  "ann root",
		"POST /catalog/acme/datasets/prices/visibility private=false": "ann root",
	} {
		var passed []string
		for _, id := range strings.Fields("anonymous cy bo ann alert-bot root") {
			code := s.do(strings.TrimPrefix(id, "anonymous"), line).Code
			require.Less(t, code, 500, line)
			if code != http.StatusForbidden {
				passed = append(passed, id)
			}
		}
		assert.Equal(t, want, strings.Join(passed, " "), line)
	}
}

func TestPostAddsARowAndRestrictedTokenGoesOnlySoFar(t *testing.T) {
	s := newServer(t, options{root: true}, true)
	restricted := s.token("root", &permissions.Restrictions{Resources: map[string]map[string][]string{"docs": {"reports": {"ir"}}}})
	assert.Equal(t, 201, s.do(restricted, "POST /data/docs/reports text=sourdough").Code)
	assert.Equal(t, 403, s.do(restricted, "GET /data/docs/reports").Code)
	assert.Equal(t, 403, s.do(restricted, "POST /data/docs/documents").Code)
	assert.Contains(t, s.do("root", "GET /data/docs/reports").Body.String(), `"author":"root","text":"sourdough"`)
	assert.Equal(t, 404, s.do("root", "GET /data/docs/missing").Code)
	assert.NotContains(t, s.do("", "GET /").Body.String(), "reports")
}

func TestDemoLoginExistsOnlyOnLoopback(t *testing.T) {
	w := newServer(t, options{}, true).do("", "POST /login id=ann&next=//evil.example")
	assert.Equal(t, "/", w.Header().Get("Location"))
	assert.NotEmpty(t, w.Header().Get("Set-Cookie"))
	assert.Equal(t, 400, newServer(t, options{}, true).do("", "POST /login id=root").Code)
	assert.Equal(t, 404, newServer(t, options{}, false).do("", "POST /login id=ann").Code)
}

func TestRootIsNoOneUnlessSwitchedOn(t *testing.T) {
	s := newServer(t, options{}, true)
	for _, line := range []string{"POST /data/bakery/users", "GET /board/", "GET /catalog/acme/datasets/recipes"} {
		assert.Equal(t, 403, s.do("root", line).Code)
	}
}

func TestRedirectsStayUnderTheBasePath(t *testing.T) {
	s := newServer(t, options{basePath: "/app"}, true)
	assert.Equal(t, "/app/catalog/", s.do("", "GET /app/catalog").Header().Get("Location"))
	assert.Equal(t, "/app/catalog/new", s.do("cy", "POST /app/catalog/ name=new").Header().Get("Location"))
}

func TestListsAndCountsAgreeWithChecks(t *testing.T) {
	s := newServer(t, options{}, true)
	onlyRecipes := s.token("bo", &permissions.Restrictions{All: []string{"vi"}, Databases: map[string][]string{"recipes": {"view-dataset"}}})
	lists := func(who, path string, want ...string) {
		t.Helper()
		page := s.do(who, "GET "+path).Body.String()
		assert.Contains(t, page, "Datasets: "+strconv.Itoa(len(want))+"<")
		for _, id := range []string{"prices", "recipes"} {
			assert.Equal(t, slices.Contains(want, id), strings.Contains(page, "/datasets/"+id), id)
		}
	}
	lists("bo", "/catalog/acme", "prices", "recipes")
	lists("bo", "/catalog/", "prices")
	lists("bo", "/catalog/acme?q=SECRET", "recipes")
	lists(onlyRecipes, "/catalog/acme", "recipes")
	lists("cy", "/catalog/acme?q=%27)+OR+1=1--")
	require.Equal(t, 303, s.do("ann", "POST /catalog/acme/members remove=bo").Code)
	lists("bo", "/catalog/acme", "prices")
}

func TestOrganizationInTheURLIsNeverTrusted(t *testing.T) {
	s := newServer(t, options{}, true)
	require.Equal(t, 303, s.do("cy", "POST /catalog/ name=mine").Code)
	for _, line := range []string{"GET /catalog/mine/datasets/recipes", "POST /catalog/mine/datasets/recipes/visibility private=false", "POST /catalog/mine/datasets/recipes/delete"} {
		assert.Equal(t, 403, s.do("cy", line).Code)
	}
	assert.Equal(t, 400, s.do("cy", "POST /catalog/mine/datasets name=recipes").Code)
	assert.Equal(t, 404, s.do("cy", "GET /catalog/mine/datasets/missing").Code)
}

func TestTwoServersOnOnePostgreSQL(t *testing.T) {
	o := options{store: testkit.StartPostgres(t).NewDatabase()}
	first, second := newServer(t, o, true), newServer(t, o, true)
	becomes := func(s server, who string, want int) {
		assert.Eventually(t, func() bool { return s.do(who, "GET /catalog/shared").Code == want }, 30*time.Second, 10*time.Millisecond)
	}
	ann := first.token("ann", nil)
	require.Equal(t, 303, first.do(ann, "POST /catalog/ name=shared").Code)
	becomes(second, ann, 200)
	require.NoError(t, second.store.RevokeActor(t.Context(), "", "ann"))
	becomes(first, ann, 401)
}
