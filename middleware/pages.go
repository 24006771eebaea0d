package middleware

import (
	"cmp"
	"errors"
	"mime"
	"net/http"
	"slices"
	"strings"
	"unicode/utf8"
)

const maxBody = 1 << 20

var errBodyTooLarge = &refusal{Status: http.StatusRequestEntityTooLarge, Message: "the body is past the limit of 1 MiB"}

// A page answers a request that has been admitted and whose form has been read.
type page struct {
	serve   func(*Auth, http.ResponseWriter, *http.Request) error
	methods []string
}

var (
	get       = []string{http.MethodGet, http.MethodHead}
	getOrPost = []string{http.MethodGet, http.MethodHead, http.MethodPost}
)

var pages = map[string]page{
	"auth-token":       {(*Auth).authTokenPage, []string{http.MethodGet}}, // a HEAD must not spend the link
	"logout":           {(*Auth).logoutPage, getOrPost},
	"actor":            {(*Auth).actorPage, get},
	"actor.json":       {(*Auth).actorPage, get},
	"create-token":     {(*Auth).createTokenPage, getOrPost},
	"permissions":      {(*Auth).permissionsPage, getOrPost},
	"check.json":       {(*Auth).checkPage, get},
	"allow-debug":      {(*Auth).allowDebugPage, getOrPost},
	"allow-debug.json": {(*Auth).allowDebugPage, getOrPost},
	"allowed":          {(*Auth).allowedPage, get},
	"allowed.json":     {(*Auth).allowedPage, get},
	"style.css":        {(*Auth).stylePage, get},
}

// Handler is [Auth.Authenticate], and also serves the kit's pages under /-/.
// It finds them whether or not the base path has been stripped. All other paths go to next.
func (a *Auth) Handler(next http.Handler) http.Handler {
	app := a.Authenticate(next)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		local, ok := strings.CutPrefix(r.URL.Path, a.config.BasePath)
		if !ok {
			local = strings.TrimPrefix(r.URL.Path, "/")
		}
		if name, ok := strings.CutPrefix(local, "-/"); ok && pages[name].serve != nil {
			a.servePage(w, r, name)
		} else {
			app.ServeHTTP(w, r)
		}
	})
}

func (a *Auth) servePage(w http.ResponseWriter, r *http.Request, name string) {
	p, loggingOut := pages[name], name == "logout" && r.Method == http.MethodPost
	r, err := a.admit(w, r)
	a.protect(w)
	switch {
	case err != nil:
		if loggingOut && refusalOf(err).Status >= http.StatusInternalServerError {
			a.clearCookie(w, r) // a store that is down must not keep a shared computer signed in
		}
	case !slices.Contains(p.methods, r.Method):
		w.Header().Set("Allow", strings.Join(p.methods, ", "))
		err = &refusal{Status: http.StatusMethodNotAllowed, Message: "this page takes " + strings.Join(p.methods, ", ")}
	default:
		// Whatever was posted, logging out is right. Only a body past the limit is still reported.
		switch err = readForm(w, r); {
		case err == nil, loggingOut && !errors.Is(err, errBodyTooLarge):
			err = p.serve(a, w, r)
		case loggingOut:
			err = cmp.Or(a.SignOut(w, r), err)
		}
	}
	if err != nil {
		a.Error(w, r, err)
	}
}

// readForm fills r.Form from the query and the body. It refuses a body that is no form,
// which would look like an empty one: to the token page, a token with no restrictions.
func readForm(w http.ResponseWriter, r *http.Request) error {
	if r.Body == nil {
		r.Body = http.NoBody
	}
	r.Body = http.MaxBytesReader(w, r.Body, maxBody)
	err := r.ParseForm()
	if err == nil && contentType(r) == "multipart/form-data" {
		if err = r.ParseMultipartForm(maxBody); err == nil && len(r.MultipartForm.File) > 0 { //nolint:gosec // bounded above
			return badRequest("this page takes no files")
		}
	}
	_, tooLarge := errors.AsType[*http.MaxBytesError](err)
	switch {
	case tooLarge || r.ContentLength > maxBody:
		return errBodyTooLarge
	case err != nil:
		return badRequest("the form or the query cannot be read")
	case r.Method == http.MethodPost && r.ContentLength != 0 && r.MultipartForm == nil && contentType(r) != "application/x-www-form-urlencoded":
		return badRequest("this page takes a form, as application/x-www-form-urlencoded")
	}
	for field, values := range r.Form {
		if !utf8.ValidString(field + " " + strings.Join(values, " ")) {
			return badRequest("the form or the query is not UTF-8")
		}
	}
	return nil
}

func contentType(r *http.Request) string {
	mediaType, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
	return mediaType
}
