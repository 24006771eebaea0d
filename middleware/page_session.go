package middleware

import (
	"crypto/subtle"
	"encoding/hex"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/gorilla/securecookie"

	"github.com/dsauth-go/dsauth/permissions"
)

func newRootToken() string {
	key := securecookie.GenerateRandomKey(32)
	if key == nil {
		panic("middleware: no randomness")
	}
	return hex.EncodeToString(key)
}

// RootURL returns the link that signs in as root, once, given the server's origin such as
// "http://127.0.0.1:8001". It returns "" if [permissions.Config.Root] is off or the link is spent.
func (a *Auth) RootURL(origin string) string {
	token := a.rootToken.Load()
	if token == nil {
		return ""
	}
	return strings.TrimSuffix(origin, "/") + a.config.BasePath + "-/auth-token?token=" + *token
}

func (a *Auth) authTokenPage(w http.ResponseWriter, r *http.Request) error {
	token := a.rootToken.Load()
	right := token != nil && subtle.ConstantTimeCompare([]byte(*token), []byte(r.Form.Get("token"))) == 1
	if right && a.rootToken.CompareAndSwap(token, nil) {
		if err := a.SignIn(w, r, permissions.Actor{"id": "root"}, 24*time.Hour); err != nil {
			return err
		}
	} else if Actor(r.Context()).ID() != "root" {
		err := errors.New("this sign-in link is wrong, has been used, or is switched off")
		a.emit(r, Event{Kind: EventRejected, Err: err})
		return &refusal{http.StatusForbidden, err.Error(), err}
	}
	http.Redirect(w, r, a.config.BasePath, http.StatusFound)
	return nil
}

type logoutView struct {
	Name       string
	Everywhere bool
}

func (a *Auth) logoutPage(w http.ResponseWriter, r *http.Request) error {
	actor := Actor(r.Context())
	if r.Method == http.MethodPost {
		signOut := a.SignOut
		if r.Form.Has("everywhere") {
			signOut = a.SignOutEverywhere
		}
		if err := signOut(w, r); err != nil {
			return err
		}
	} else if actor != nil {
		a.render(w, r, http.StatusOK, "logout", "Log out", logoutView{actor.Name(), a.maySignOutEverywhere(actor) == nil})
		return nil
	}
	http.Redirect(w, r, a.config.BasePath, http.StatusFound)
	return nil
}

type actorBody struct {
	OK    bool              `json:"ok"`
	Actor permissions.Actor `json:"actor"`
}

func (a *Auth) actorPage(w http.ResponseWriter, r *http.Request) error {
	body := actorBody{true, visibleActor(r)}
	if isBrowser(r) {
		a.render(w, r, http.StatusOK, "actor", "Actor", body)
	} else {
		a.writeJSON(w, r, http.StatusOK, body)
	}
	return nil
}

// visibleActor returns the caller as it may be shown to them.
// Of an encrypted cookie that is only what names them, or the page would undo the encryption.
func visibleActor(r *http.Request) permissions.Actor {
	id := identityOf(r.Context())
	if !id.encrypted || id.actor == nil {
		return id.actor
	}
	visible := permissions.Actor{}
	for _, key := range []string{"display", "name", "username", "login", "id"} {
		if value, ok := id.actor[key]; ok {
			visible[key] = value
		}
	}
	return visible
}
