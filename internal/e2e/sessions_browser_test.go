package e2e

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestOneProfileEndsTheSessionOfAnother(t *testing.T) {
	s := startServer(t, "--idle", "1h")
	laptop, phone := newBrowser(t), newBrowser(t)
	laptop.signIn(s, "bo")
	phone.open(s.url + "login")
	phone.load(click("[name=remember]"), click("button[value=bo]"))
	require.Equal(t, "bo", phone.text(".who"))

	laptop.follow(`a[href$="sessions"]`)
	assert.Regexp(t, `(?s)Chrome on \w+.*End.*Chrome on \w+ This one`, laptop.text("#sessions"))
	laptop.look("sessions")

	assert.Equal(t, 200, laptop.follow("#sessions tbody tr:first-child button"))
	assert.Equal(t, 1, eval[int](laptop, `document.querySelectorAll("#sessions tbody tr").length`))
	assert.Equal(t, "bo", laptop.text(".who"))
	phone.open(s.url)
	assert.Empty(t, phone.text(".who"))

	phone.signIn(s, "bo")
	phone.follow(`a[href$="sessions"]`)
	phone.follow("#end-others")
	assert.Equal(t, "bo", phone.text(".who"))
	laptop.open(s.url + "-/sessions")
	assert.Equal(t, "/login", eval[string](laptop, "location.pathname"))
}

func TestStaffImpersonatesAndReturns(t *testing.T) {
	s, b := startServer(t, "--base-path", "/app/", "--encrypt-cookies"), newBrowser(t)
	b.signIn(s, "ann")
	b.follow(`a[href$="impersonate"]`)
	b.look("impersonate")
	assert.Equal(t, 403, b.load(fill("[name=id]", "alert-bot"), click("#impersonate")))

	b.follow(`a[href$="impersonate"]`)
	b.load(fill("[name=id]", "cy"), click("#impersonate"))
	assert.Equal(t, "cy", b.text(".who"))
	assert.Contains(t, b.text(".impersonation"), "You are ann, impersonating cy.")
	b.look("impersonating-home")
	assert.Equal(t, 403, b.open(s.url+"data/docs/reports"))
	assert.Equal(t, 403, b.open(s.url+"-/create-token"))
	assert.Contains(t, b.text(".impersonation"), "You are ann, impersonating cy.")
	b.look("impersonating-refused")

	b.follow("#stop-impersonating")
	assert.Equal(t, "ann", b.text(".who"))
	assert.Empty(t, b.text(".impersonation"))
	assert.Equal(t, 200, b.open(s.url+"data/docs/reports"))
	b.open(s.url + "-/sessions")
	assert.Equal(t, 1, eval[int](b, `document.querySelectorAll("#sessions tbody tr").length`))
	assert.Contains(t, b.text("#sessions"), "This one")
}
