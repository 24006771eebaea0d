package middleware

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"embed"
	"encoding/base64"
	"html/template"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/dsauth-go/dsauth/internal/jsonval"
	"github.com/dsauth-go/dsauth/permissions"
)

// A Page is what [Config.Layout] is executed with. Pages run no script,
// and can load styles, images and fonts from this site only.
type Page struct {
	Title string
	Body  template.HTML

	// Style is the kit's CSS and [Config.Style]. To use it, put it alone in a style element.
	Style template.CSS

	BasePath string
	Actor    permissions.Actor
	Menu     []Link
}

// A Link is an item of the menu.
type Link struct {
	Label, URL string
	Current    bool
}

var (
	//go:embed templates/*.html
	templateFiles embed.FS

	//go:embed templates/style.css
	baseStyle string

	templates = template.Must(template.New("").Funcs(template.FuncMap{
		"json":       jsonval.Indent,
		"byQuestion": byQuestion,
		"time":       func(t time.Time) string { return t.UTC().Format("2006-01-02 15:04:05 UTC") },
	}).ParseFS(templateFiles, "templates/*.html"))
)

// A look is how an Auth's pages are dressed.
type look struct {
	layout *template.Template
	style  string
	policy string
}

// The style is inline, so that a guard's error page needs no route. The policy admits it by its hash.
func newLook(style string, layout *template.Template) look {
	style = strings.ReplaceAll(baseStyle+style, "\r\n", "\n") // as the browser will before it hashes
	hash := sha256.Sum256([]byte(style))
	return look{
		layout: cmp.Or(layout, templates.Lookup("layout.html")),
		style:  style,
		policy: "default-src 'none'; style-src 'self' 'sha256-" + base64.StdEncoding.EncodeToString(hash[:]) +
			"'; img-src 'self' data:; font-src 'self'; base-uri 'none'; frame-ancestors 'none'",
	}
}

// protect sets the headers that every response of the kit's own has.
//
// The policy has no form-action, which browsers also apply to redirects:
// it would strand a user whom logging out leads to a login page on another site.
func (a *Auth) protect(w http.ResponseWriter) {
	h, pairs := w.Header(), []string{
		"Cache-Control", "no-store",
		"Content-Security-Policy", a.look.policy,
		"Referrer-Policy", "same-origin", // under no-referrer, forms would post with "Origin: null"
		"X-Content-Type-Options", "nosniff",
		"X-Frame-Options", "DENY",
	}
	for pair := range slices.Chunk(pairs, 2) {
		h[pair[0]] = pair[1:]
	}
}

func (a *Auth) write(w http.ResponseWriter, status int, contentType string, body []byte) {
	a.protect(w)
	w.Header()["Content-Type"] = []string{contentType}
	w.WriteHeader(status)
	_, _ = w.Write(body) //nolint:gosec // callers have escaped it; writing fails only if the client has gone
}

// A view is what the body of a page is executed with.
type view struct {
	Base string
	Data any
}

func (a *Auth) render(w http.ResponseWriter, r *http.Request, status int, name, title string, data any) {
	var body, whole bytes.Buffer
	err := templates.ExecuteTemplate(&body, name+".html", view{a.config.BasePath, data})
	if err == nil {
		err = a.look.layout.Execute(&whole, Page{
			Title:    title,
			Body:     template.HTML(body.String()), //nolint:gosec // html/template has escaped it
			Style:    template.CSS(a.look.style),   //nolint:gosec // it is the app's own
			BasePath: a.config.BasePath,
			Actor:    Actor(r.Context()),
			Menu:     a.menu(r, name),
		})
	}
	if err != nil {
		a.cannotRender(w, r, err)
		return
	}
	a.write(w, status, "text/html; charset=utf-8", whole.Bytes())
}

func (a *Auth) menu(r *http.Request, current string) (menu []Link) {
	add := func(label, name string) {
		menu = append(menu, Link{label, a.config.BasePath + "-/" + name, name == current})
	}
	if a.mayCreateToken(Actor(r.Context())) == nil {
		add("Tokens", "create-token")
	}
	if debugs, _ := a.may(r, permissions.DebugMenu); debugs { // a failed check only hides the links
		add("Permissions", "permissions")
		add("Allow blocks", "allow-debug")
		add("Allowed", "allowed")
	}
	if Actor(r.Context()) != nil {
		add("Log out", "logout")
	} else if a.config.LoginURL != "" {
		menu = append(menu, Link{Label: "Sign in", URL: a.config.LoginURL})
	}
	return menu
}

func (a *Auth) stylePage(w http.ResponseWriter, _ *http.Request) error {
	a.write(w, http.StatusOK, "text/css; charset=utf-8", []byte(a.look.style))
	return nil
}
