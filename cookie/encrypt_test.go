package cookie_test

import (
	"encoding/base64"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dsauth-go/dsauth/cookie"
	"github.com/dsauth-go/dsauth/internal/testkit"
	"github.com/dsauth-go/dsauth/permissions"
)

func TestEncryptedCookieHidesTheActor(t *testing.T) {
	value, err := cookie.NewCodec(signer(t, testkit.Secret)).CreateEncrypted(permissions.Actor{"salary": "confidential"}, now, 0)
	require.NoError(t, err)
	outer, err := base64.URLEncoding.DecodeString(value)
	require.NoError(t, err)
	inner, err := base64.URLEncoding.DecodeString(strings.Split(string(outer), "|")[1])
	require.NoError(t, err)
	assert.NotContains(t, value+string(outer)+string(inner), "confidential")
}

// securecookie reads the real clock, so this test needs the fake one of synctest.
func TestEncryptedCookieOutlivesSecurecookiesThirtyDays(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const day = 24 * time.Hour
		c := cookie.NewCodec(signer(t, testkit.Secret))
		value, err := c.CreateEncrypted(ann, time.Now(), 90*day)
		require.NoError(t, err)
		time.Sleep(89 * day)
		_, err = c.Verify(value, time.Now())
		require.NoError(t, err)
		time.Sleep(2 * day)
		_, err = c.Verify(value, time.Now())
		assert.ErrorContains(t, err, "expired")
	})
}

// securecookie's base64 skips line breaks. A revocation must catch such a copy too.
func TestRespelledEncryptedCookieKeepsItsID(t *testing.T) {
	c := cookie.NewCodec(signer(t, testkit.Secret))
	value, err := c.CreateEncrypted(ann, now, 0)
	require.NoError(t, err)
	original, err := c.Verify(value, now)
	require.NoError(t, err)
	respelled, err := c.Verify(value[:4]+"\n"+value[4:], now)
	require.NoError(t, err)
	assert.Equal(t, original.ID, respelled.ID)
}
