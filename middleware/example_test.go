package middleware_test

import (
	"fmt"
	"html/template"
	"net/http"
	"net/http/httptest"
	"os"

	"github.com/justinas/alice"

	"github.com/dsauth-go/dsauth/middleware"
	"github.com/dsauth-go/dsauth/permissions"
)

func Example() {
	auth, _ := middleware.New(middleware.Config{Secret: "read this from the environment"})
	insert := func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintln(w, "added by", middleware.Actor(r.Context()).Name())
	}

	mux := http.NewServeMux()
	mux.Handle("POST /data/{db}/{table}",
		alice.New(auth.Require(permissions.InsertRow, middleware.PathValues("db", "table"))).ThenFunc(insert))

	w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodPost, "/data/docs/reports", nil)
	r.Header.Set("Accept", "application/json")
	auth.Handler(mux).ServeHTTP(w, r)
	fmt.Print(w.Body)
	// Output:
	// {"ok":false,"error":"not authorized: insert-row","errors":["not authorized: insert-row"],"status":403}
}

func ExampleWithActor() {
	auth, _ := middleware.New(middleware.Config{Secret: "read this from the environment"})
	admin := auth.RequireAllow(permissions.Allow{"roles": "admin"})(http.RedirectHandler("/console", http.StatusFound))

	for _, role := range []string{"admin", "guest"} {
		w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/admin", nil)
		admin.ServeHTTP(w, r.WithContext(middleware.WithActor(r.Context(), permissions.Actor{"id": "ann", "roles": role})))
		fmt.Println(role, w.Code)
	}
	// Output:
	// admin 302
	// guest 403
}

func ExampleAuth_TemplateFuncs() {
	auth, _ := middleware.New(middleware.Config{Secret: "read this from the environment"})
	page := template.Must(template.New("").Funcs(auth.TemplateFuncs()).Parse(
		`{{(actor .).Name}}:{{if check_access . "view-table" "docs" "reports"}} view{{end}}` +
			`{{if check_access . "drop-table" "docs" "reports"}} drop{{end}}`))

	r := httptest.NewRequest(http.MethodGet, "/", nil)
	_ = page.Execute(os.Stdout, r.WithContext(middleware.WithActor(r.Context(), permissions.Actor{"id": "ann"})))
	// Output: ann: view
}
