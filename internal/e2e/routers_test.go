package e2e

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/go-chi/chi/v5"
	"github.com/labstack/echo/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dsauth-go/dsauth/internal/testkit"
	"github.com/dsauth-go/dsauth/middleware"
	"github.com/dsauth-go/dsauth/permissions"
	"github.com/dsauth-go/dsauth/permissions/config"
)

// The lines of each recipe in docs/recipes.md stand here too, and a test holds the two together.

func underChi(auth *middleware.Auth, showTable http.HandlerFunc) http.Handler {
	router := chi.NewRouter()
	router.With(auth.Require(permissions.ViewTable, middleware.PathValues("db", "table"))).Get("/data/{db}/{table}", showTable)
	return auth.Handler(router)
}

func underEcho(auth *middleware.Auth, showTable echo.HandlerFunc) http.Handler {
	router := echo.New()
	router.GET("/data/:db/:table", showTable, echo.WrapMiddleware(auth.Require(permissions.ViewTable, middleware.PathValues("db", "table"))))
	return auth.Handler(router)
}

func underGin(auth *middleware.Auth, showTable gin.HandlerFunc) http.Handler {
	router := gin.New()
	router.GET("/data/:db/:table", ginGuard(auth.Require(permissions.ViewTable, middleware.PathValues("db", "table"))), showTable)
	return auth.Handler(router)
}

func ginGuard(guard func(http.Handler) http.Handler) gin.HandlerFunc {
	return func(c *gin.Context) {
		for _, p := range c.Params {
			c.Request.SetPathValue(p.Key, p.Value)
		}
		guard(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			c.Request = r
			c.Next()
		})).ServeHTTP(c.Writer, c.Request)
		c.Abort() // or gin would go on to the handler after a denial
	}
}

func TestRouters(t *testing.T) {
	gin.SetMode(gin.ReleaseMode)
	policy, err := config.Parse("c", []byte("databases: {docs: {tables: {secret: {allow: {id: ann}}}}}"))
	require.NoError(t, err)
	auth, err := middleware.New(middleware.Config{Secret: testkit.Secret, Logger: testkit.Quiet, Permissions: permissions.Config{Rules: []permissions.Rule{policy}}})
	require.NoError(t, err)
	signedIn := httptest.NewRecorder()
	require.NoError(t, auth.SignIn(signedIn, httptest.NewRequest("GET", "/", nil), permissions.Actor{"id": "ann"}, time.Hour))

	var served string
	serve := func(r *http.Request, table string) {
		served = fmt.Sprintf("%s to %q", table, middleware.Actor(r.Context()).ID())
	}
	for name, h := range map[string]http.Handler{
		"chi": underChi(auth, func(_ http.ResponseWriter, r *http.Request) { serve(r, chi.URLParam(r, "table")) }),
		"gin": underGin(auth, func(c *gin.Context) { serve(c.Request, c.Param("table")) }),
		"echo": underEcho(auth, func(c *echo.Context) error {
			serve(c.Request(), c.Param("table"))
			return nil
		}),
	} {
		get := func(path string, asAnn bool) (int, string) {
			w, r := httptest.NewRecorder(), httptest.NewRequest("GET", path, nil)
			if served = ""; asAnn {
				r.Header.Set("Cookie", signedIn.Header().Get("Set-Cookie"))
			}
			h.ServeHTTP(w, r)
			return w.Code, served
		}
		assert.Equal(t, "200 public to \"\"\n", fmt.Sprintln(get("/data/docs/public", false)), name)
		assert.Equal(t, "200 secret to \"ann\"\n", fmt.Sprintln(get("/data/docs/secret", true)), name)
		assert.Equal(t, "403 \n", fmt.Sprintln(get("/data/docs/secret", false)), name)
		assert.Equal(t, "200 \n", fmt.Sprintln(get("/-/logout", true)), name)
		_, escaped := get("/data/docs/%73ecret", false)
		assert.NotContains(t, escaped, "secret", "guard and handler see the same parameter under %s", name)
	}
}
