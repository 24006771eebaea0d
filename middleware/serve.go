package middleware

import (
	"mime/multipart"
	"net/http"
)

// admitAndServe is the way in for every guard and page. It authenticates the request unless that was
// done, and calls serve with the outcome. Authenticating makes a copy of the request, so this also
// does for the copy what the server and outer middleware can do only for the original.
func (a *Auth) admitAndServe(w http.ResponseWriter, r *http.Request, serve func(http.ResponseWriter, *http.Request, error)) {
	earlierForm := r.MultipartForm
	if id := identityOf(r.Context()); id != nil && id.auth == a {
		if r != id.request { // a router or other middleware has made a further copy
			defer removeUploads(r, earlierForm)
		}
		serve(w, r, nil)
		return
	}

	admitted, err := a.admit(w, r)
	id := identityOf(admitted.Context())
	id.request = admitted
	defer removeUploads(admitted, earlierForm)
	defer copyPattern(r, admitted)

	switch {
	case a.config.Caching != "" || id.needsWrapper:
		id.response = &watchedResponse{auth: a, header: w.Header(), hasActor: id.actor != nil}
		w = id.response.wrap(w)
		defer id.response.start() // for a handler that writes nothing
	case id.actor != nil:
		defer a.reportIfCacheable(w.Header(), admitted)
	}
	serve(w, admitted, err)
}

// removeUploads deletes the temporary files of a form that was parsed behind the middleware.
// A form that was there earlier belongs to whoever parsed it.
func removeUploads(r *http.Request, earlierForm *multipart.Form) {
	if r.MultipartForm != nil && r.MultipartForm != earlierForm {
		_ = r.MultipartForm.RemoveAll() // as net/http does; the handler may have moved a file
	}
}

// copyPattern shows loggers and tracers around the middleware which route a ServeMux inside it chose.
func copyPattern(original, admitted *http.Request) {
	if original.Pattern != admitted.Pattern {
		original.Pattern = admitted.Pattern
	}
}
