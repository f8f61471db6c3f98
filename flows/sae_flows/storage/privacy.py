"""Closing a folder to all but its owner, by the means of each platform."""

import ctypes
import sys
from contextlib import suppress
from pathlib import Path

from sae_core.errors import phrase

NOT_PRIVATE = phrase(
    "The cache holds households' records, and its disk cannot close it to other users. Set work_dir "
    "to a disk that can, or run `sae clean` afterwards."
)


def restrict_to_owner(folder: Path) -> bool:
    """Whether that worked. A memory stick or a network share may ignore it."""
    if sys.platform == "win32":
        return _restrict_by_access_list(folder)
    with suppress(OSError):
        folder.chmod(0o700)
    return not folder.stat().st_mode & 0o077


if sys.platform == "win32":
    from ctypes import wintypes

    _TOKEN_QUERY = 0x8
    _TOKEN_USER = 1
    _DACL_SECURITY_INFORMATION = 0x4
    _FILE_PERSISTENT_ACLS = 0x8
    _LONGEST_PATH = 32_768

    def _restrict_by_access_list(folder: Path) -> bool:
        """chmod sets only a read-only flag here. What is made in the folder inherits the list."""
        security, kernel = ctypes.WinDLL("advapi32"), ctypes.WinDLL("kernel32")
        volume, abilities = ctypes.create_unicode_buffer(_LONGEST_PATH), wintypes.DWORD()
        kernel.GetVolumePathNameW(str(folder), volume, _LONGEST_PATH)
        kernel.GetVolumeInformationW(volume, None, 0, None, None, ctypes.byref(abilities), None, 0)
        user = _own_identifier(security, kernel)
        if user is None or not abilities.value & _FILE_PERSISTENT_ACLS:
            return False
        # Nothing from the parent; all access for this user and for the system.
        rules, descriptor = f"D:P(A;OICI;FA;;;{user})(A;OICI;FA;;;SY)", ctypes.c_void_p()
        parse = security.ConvertStringSecurityDescriptorToSecurityDescriptorW
        if not parse(rules, 1, ctypes.byref(descriptor), None):
            return False
        is_set = security.SetFileSecurityW(str(folder), _DACL_SECURITY_INFORMATION, descriptor)
        kernel.LocalFree(descriptor)
        return bool(is_set)

    def _own_identifier(security: ctypes.WinDLL, kernel: ctypes.WinDLL) -> str | None:
        """This process's user, as S-1-5-21-..."""
        this_process, token = wintypes.HANDLE(-1), wintypes.HANDLE()
        if not security.OpenProcessToken(this_process, _TOKEN_QUERY, ctypes.byref(token)):
            return None
        user, size, text = (ctypes.c_void_p * 32)(), wintypes.DWORD(), wintypes.LPWSTR()
        is_read = security.GetTokenInformation(
            token, _TOKEN_USER, user, ctypes.sizeof(user), ctypes.byref(size)
        )
        kernel.CloseHandle(token)
        if not is_read or not security.ConvertSidToStringSidW(
            ctypes.c_void_p(user[0]), ctypes.byref(text)
        ):
            return None
        identifier = text.value
        kernel.LocalFree(text)
        return identifier
