package middleware_test

import (
	"errors"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dsauth-go/dsauth/internal/testkit"
	"github.com/dsauth-go/dsauth/middleware"
	"github.com/dsauth-go/dsauth/permissions"
	"github.com/dsauth-go/dsauth/permissions/roles"
)

// pathSite is one where ann holds capabilities written as "OP PATH".
func pathSite(t testing.TB, capabilities ...string) *site {
	directory := roles.New()
	for _, text := range capabilities {
		op, path, _ := strings.Cut(text, " ")
		require.NoError(t, directory.Operator().Grant(t.Context(), roles.User("ann"), roles.Capability{ID: text, Op: op, Path: path}))
	}
	return newSite(t, middleware.Config{Permissions: permissions.Config{Root: true, Rules: []permissions.Rule{directory}}})
}

func TestPathGuardTakesTheOpFromTheMethod(t *testing.T) {
	exists := func(_ *http.Request, r permissions.Resource) (bool, error) {
		if r[0] == "down" {
			return false, errors.New("down")
		}
		return r[0] == "old", nil
	}
	lines := []string{"GET /old", "HEAD /old", "POST /old", "PATCH /old", "DELETE /old", "PUT /new", "PUT /old", "PUT /down", "OPTIONS /old", "get /old"}
	for op, want := range map[string]string{
		"read": "GET /old,HEAD /old", "create": "POST /old,PUT /new", "modify": "PATCH /old,PUT /old", "delete": "DELETE /old",
		"write": strings.Join(lines[:7], ","),
	} {
		s := pathSite(t, op+" {any}")
		var passed []string
		for _, line := range lines {
			if serve(s.RequirePath("/", exists)(ok), request(line, s.cookie(ann))).Code == http.StatusOK {
				passed = append(passed, line)
			}
		}
		assert.Equal(t, want, strings.Join(passed, ","))
		blind := serve(s.RequirePath("/", nil)(ok), request("PUT /new", s.cookie(ann)))
		assert.Equal(t, op == "write", blind.Code == http.StatusOK, "without the app's word, PUT needs both")
	}
}

func TestPathGuardRefusesWhatCouldBeReadTwoWays(t *testing.T) {
	s := pathSite(t, "read u/{self}/{...}")
	guard, deep := s.RequirePath("/board", nil)(ok), "/board/u/ann"+strings.Repeat("/x", 62)
	for _, path := range []string{"/board/u/ann", "/board/u/%61nn/a%20b", "/%62oard/u/ann/%252F", deep} {
		assert.Equal(t, 200, serve(guard, request("GET "+path, s.cookie(ann))).Code, path)
	}
	assert.Equal(t, 200, serve(guard, request("GET /board/", s.cookie(root))).Code)
	for _, path := range []string{
		"/board/u/ann%2Fx/doc", "/board/u/ann/..%2Fbo", "/board/u/ann/a%5Cb", "/board/u/ann/../bo", "/board/u/ann/%2E%2e/bo", "/board/u/ann/.",
		"/board/u/ann//x", "/board/u/ann/", "/boards/u/ann", "/u/ann", "/", "*", deep + "/x",
	} {
		for _, actor := range []permissions.Actor{ann, root} {
			assert.Equal(t, 403, serve(guard, request("GET "+path, s.cookie(actor))).Code, path)
		}
	}
	huge := request("GET " + deep + strings.Repeat("/x", 500_000))
	assert.Less(t, testkit.Allocated(func() { assert.Contains(t, serve(guard, huge).Body.String(), "limit of 64 segments") }), uint64(1<<20))
}

// FuzzPathGuard checks that a handler behind http.ServeMux sees the resource that the guard allowed.
func FuzzPathGuard(f *testing.F) {
	for _, seed := range []string{"/u/ann/doc", "/u/ann%2Fx/doc", "/u/bo/../ann/x", "/u/%61nn/é%2F", "/u/ann/%2e%2e/bo"} {
		f.Add(seed)
	}
	s := pathSite(f, "read u/{self}/{...}")
	cookie := s.cookie(ann)
	f.Fuzz(func(t *testing.T, target string) {
		u, err := url.ParseRequestURI(target)
		if err != nil {
			return
		}
		mux := http.NewServeMux()
		mux.HandleFunc("/", func(_ http.ResponseWriter, r *http.Request) { require.Equal(t, "/u/ann", r.URL.Path) })
		mux.HandleFunc("/u/{id}", func(_ http.ResponseWriter, r *http.Request) { require.Equal(t, "ann", r.PathValue("id")) })
		mux.HandleFunc("/u/{id}/{rest...}", func(_ http.ResponseWriter, r *http.Request) {
			require.Equal(t, "ann", r.PathValue("id"))
			require.NotContains(t, strings.Split(r.PathValue("rest"), "/"), "..")
		})
		r := request("GET /", cookie, "Accept: application/json")
		r.URL, s.events = u, nil
		require.Contains(t, []int{200, 403}, serve(s.RequirePath("/", nil)(mux), r).Code)
	})
}

func TestDeniedPutDoesNotSayWhetherTheResourceExists(t *testing.T) {
	s := pathSite(t)
	guard := s.RequirePath("/", func(_ *http.Request, r permissions.Resource) (bool, error) { return r[0] == "old", nil })(ok)
	for _, header := range []string{"", "Accept: application/json", s.cookie(ann), s.token("ann", "read")} {
		absent, there := serve(guard, request("PUT /new", header)), serve(guard, request("PUT /old", header))
		assert.Equal(t, 403, there.Code)
		assert.Contains(t, there.Body.String(), "not authorized: create or modify")
		assert.Equal(t, absent.Body.String(), there.Body.String())
		assert.Equal(t, absent.Header(), there.Header())
		assert.Equal(t, "modify", s.lastEvent().Action, "the app still learns which it was")
	}
}
